//! Running code on the real processor. This is the only module that may use `unsafe`.

#[cfg(all(target_arch = "x86_64", target_os = "linux"))]
mod native;
