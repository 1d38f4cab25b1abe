//! Marks the reference tests as ignored unless `KITH_REFERENCE_DATA` says where their data is.

fn main() {
    println!("cargo::rerun-if-env-changed=KITH_REFERENCE_DATA");
    println!("cargo::rustc-check-cfg=cfg(reference_data)");
    if std::env::var_os("KITH_REFERENCE_DATA").is_some() {
        println!("cargo::rustc-cfg=reference_data");
    }
}
