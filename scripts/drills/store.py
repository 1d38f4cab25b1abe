"""A store on a disk that fills up at some point of each update loses no accepted change."""

import random
from pathlib import Path

from .commands import Disk, command, expect


def run(seed: int) -> None:
    draw, disk = random.Random(seed), Disk("disk")

    def rows(first: int, count: int) -> str:
        return "".join(f"r{first + at},{draw.random()},{draw.random()}\n" for at in range(count))

    accepted = "id,x,y\n" + rows(0, 3000)
    Path("all.csv").write_text(accepted)
    command("kith knn all.csv -k 5 --store disk/store -o out.csv")
    endings = set()
    for number, room in enumerate(
        [0, *sorted(draw.randrange(900_000) for _ in range(14)), 1 << 23]
    ):
        fresh = rows(10_000 + 100 * number, 20)
        Path("fresh.csv").write_text("id,x,y\n" + fresh)
        disk.fill(but=room)
        done = command("kith update disk/store --upsert fresh.csv -o out.csv", check=False)
        disk.free()
        expect(done.returncode == 0 or "No space left" in done.stderr, done.stderr)
        endings.add(("accepted" in done.stderr, done.returncode))
        accepted += fresh if "accepted" in done.stderr else ""

        Path("all.csv").write_text(accepted)
        command("kith knn all.csv -k 5 -o truth.csv")
        command("kith update disk/store -o out.csv")
        is_right = Path("out.csv").read_text() == Path("truth.csv").read_text()
        expect(is_right, f"the graph is wrong after an update with {room} bytes free")
    expect(endings == {(False, 1), (True, 1), (True, 0)}, f"not every ending was seen: {endings}")
