//! What a comparison with the host cannot show: the accesses made, and the faults raised.

use iced_x86::Decoder;

use super::*;

/// Records each access. Memory holds 7 everywhere.
#[derive(Default)]
struct Log(Vec<String>);

impl Bus for Log {
    type Stop = ();

    fn load(&mut self, address: u64, size: u8) -> Result<u128, ()> {
        self.0.push(format!("load {address}/{size}"));
        Ok(7)
    }

    fn store(&mut self, address: u64, size: u8, value: u128, hint: Hint) -> Result<(), ()> {
        self.0.push(format!("{hint:?} {address}/{size}={value}"));
        Ok(())
    }

    fn update(&mut self, at: u64, size: u8, change: impl FnOnce(u128) -> u128) -> Result<u128, ()> {
        self.0.push(format!("update {at}/{size}={}", change(7)));
        Ok(7)
    }

    fn fence(&mut self, fence: Fence) -> Result<(), ()> {
        self.0.push(format!("{fence:?} fence"));
        Ok(())
    }

    fn flush(&mut self, address: u64, flush: Flush) -> Result<(), ()> {
        self.0.push(format!("{flush:?} flush {address}"));
        Ok(())
    }
}

/// Runs from a state with RBX = 64 and the other registers zero.
fn accesses(bytes: &[u8]) -> Result<String, Trap<()>> {
    let (mut cpu, mut log) = (Cpu::default(), Log::default());
    cpu.gpr[cpu::RBX] = 64;
    execute(&mut cpu, &Decoder::new(64, bytes, 0).decode(), &mut log)?;
    Ok(log.0.join(", "))
}

#[test]
fn instructions_make_the_documented_accesses() {
    let cases: [(&str, &[u8], &str); 14] = [
        ("inc", b"\xff\x03", "load 64/4, Temporal 64/4=8"),
        ("lock inc", b"\xf0\xff\x03", "update 64/4=8"),
        ("xchg", b"\x87\x1b", "update 64/4=64"),
        ("failing cmpxchg", b"\x0f\xb1\x1b", "load 64/4, Temporal 64/4=7"),
        ("failing lock cmpxchg16b", b"\xf0\x48\x0f\xc7\x0b", "update 64/16=7"),
        ("untaken cmove", b"\x0f\x44\x03", "load 64/4"),
        ("movnti", b"\x0f\xc3\x1b", "NonTemporal 64/4=64"),
        ("movntdq", b"\x66\x0f\xe7\x03", "NonTemporal 64/16=0"),
        ("vmovntdq of 32 bytes", b"\xc5\xfd\xe7\x03", "NonTemporal 64/16=0, NonTemporal 80/16=0"),
        ("clflush", b"\x0f\xae\x3b", "Ordered flush 64"),
        ("clwb", b"\x66\x0f\xae\x33", "Optimised flush 64"),
        ("sfence", b"\x0f\xae\xf8", "Store fence"),
        ("cpuid", b"\x0f\xa2", "Memory fence"),
        ("rep stosb with a count of 0", b"\xf3\xaa", ""),
    ];
    for (name, bytes, expected) in cases {
        assert_eq!(accesses(bytes).as_deref(), Ok(expected), "{name}");
    }
}

#[test]
fn faults_are_told_from_missing_semantics() {
    let cases: [(&str, &[u8], Trap<()>); 8] = [
        ("div by 0", b"\xf7\xf1", Trap::Exception(Exception::Divide)),
        ("ud2", b"\x0f\x0b", Trap::Exception(Exception::InvalidOpcode)),
        ("lock mov", b"\xf0\x89\x03", Trap::Exception(Exception::InvalidOpcode)),
        ("hlt", b"\xf4", Trap::Exception(Exception::Privileged)),
        ("misaligned movaps", b"\x0f\x28\x43\x08", Trap::Exception(Exception::Misaligned)),
        ("AVX-512 vmovups", b"\x62\xf1\x7c\x08\x10\x03", Trap::Unsupported),
        ("movntdqa", b"\x66\x0f\x38\x2a\x03", Trap::Unsupported),
        ("fchs on an empty stack", b"\xd9\xe0", Trap::Unsupported),
    ];
    for (name, bytes, expected) in cases {
        assert_eq!(accesses(bytes), Err(expected), "{name}");
    }
}
