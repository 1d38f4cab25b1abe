"""Test hosts: each has its own address, home folder and sshd, and shares no files."""

import socket
import subprocess
from pathlib import Path

from .commands import command, wait_for

KEYS = Path("/run/keys")
SETUP = "kith setup --hosts hosts.txt --ssh --ssh-config ssh_config --threads 1"

# The host's own mounts hide the drill's folder and the home folder of every other host.
BOOT = """
for it in "$1" ~root; do mount -t tmpfs tmpfs "$it"; done
cd / && exec /usr/sbin/sshd -D -f "$2"
"""
SSHD = f"""
HostKey {KEYS}/host
AuthorizedKeysFile {KEYS}/user.pub
PidFile none
StrictModes no
PasswordAuthentication no
"""
SSH = f"""
IdentityFile {KEYS}/user
IdentitiesOnly yes
UserKnownHostsFile {KEYS}/known_hosts
User root
"""


def address(host: int) -> str:
    return f"10.77.0.{10 + host}"


def link(host: int, state: str) -> None:
    """Sets a host's cable `up` or `down`."""
    command(f"ip link set cable{host} {state}")


def is_listening(host: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex((address(host), 22)) == 0


def make(count: int) -> None:
    """Starts the hosts, and writes `hosts.txt` and `ssh_config`."""
    command("mount -t tmpfs tmpfs /run")
    for folder in (KEYS, Path("/run/sshd")):
        folder.mkdir(mode=0o755)
    for key in ("host", "user"):
        command(f"ssh-keygen -q -t ed25519 -N '' -f {KEYS}/{key}")
    addresses = [address(host) for host in range(count)]
    (KEYS / "known_hosts").write_text(f"{','.join(addresses)} {(KEYS / 'host.pub').read_text()}")
    (KEYS / "sshd_config").write_text(SSHD)
    Path("ssh_config").write_text(SSH)
    Path("hosts.txt").write_text("\n".join(addresses))

    command("ip link add switch up type bridge")
    command("ip address add 10.77.0.1/24 dev switch")
    command("ip link set lo up")
    for host in range(count):
        command(f"ip netns add host{host}")
        command(f"ip link add cable{host} up master switch type veth peer eth0 netns host{host}")
        command(f"ip -n host{host} address add {address(host)}/24 dev eth0")
        for device in ("lo", "eth0"):
            command(f"ip -n host{host} link set {device} up")
        boot = ["sh", "-ec", BOOT, "sh", str(Path.cwd()), f"{KEYS}/sshd_config"]
        subprocess.Popen(["ip", "netns", "exec", f"host{host}", *boot])
    wait_for("sshd", lambda: all(map(is_listening, range(count))), 0.05)
