//! Writes two tables: the instruction forms that litmus tests may use, and the built-in examples.
//! Also says how to link the binary.

use std::fs;
use std::path::Path;

use iced_x86::{Code, EncodingKind, OpCodeInfo, OpCodeOperandKind as Kind};

/// The 32-bit dialect's stack instructions, which 64-bit mode lacks.
const NARROW_STACK: [Code; 5] =
    [Code::Push_r32, Code::Push_rm32, Code::Pushd_imm32, Code::Pop_r32, Code::Pop_rm32];

/// The folders of `examples/` that are built in, in the order that they are listed.
const EXAMPLE_FOLDERS: [&str; 5] = ["", "tso/", "field/", "ex86/", "pex86/"];

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-changed=examples");
    // Relocating a position-independent executable takes longer than answering a small test.
    if std::env::var("TARGET").is_ok_and(|target| target == "x86_64-unknown-linux-gnu")
        && !std::env::var("CARGO_CFG_TARGET_FEATURE").is_ok_and(|it| it.contains("crt-static"))
    {
        println!("cargo::rustc-link-arg-bins=-no-pie");
        gather_hot_code();
    }
    write_table("forms.rs", forms());
    write_table("examples.rs", EXAMPLE_FOLDERS.into_iter().flat_map(examples));
}

/// So does mapping code that lies scattered over the binary. A name that is out of date matches nothing.
fn gather_hot_code() {
    const HOT_CODE: &str = "tools/hot-code.txt";
    println!("cargo::rerun-if-changed={HOT_CODE}");
    let var = |name| std::env::var(name).unwrap_or_default();
    // Not every linker reads scripts. Both of Rust's usual ones do.
    let has_own_linker = !(var("RUSTC_LINKER") + &var("CARGO_ENCODED_RUSTFLAGS")).is_empty();
    if var("PROFILE") != "release" || has_own_linker {
        return;
    }
    let names = fs::read_to_string(HOT_CODE).unwrap();
    let sections: String = names.lines().map(|name| format!(".text.{name}*\n")).collect();
    let script = Path::new(&var("OUT_DIR")).join("hot-code.ld");
    fs::write(
        &script,
        format!("SECTIONS {{ .text.hot : {{ *({sections}) }} }} INSERT BEFORE .text;"),
    )
    .unwrap();
    println!("cargo::rustc-link-arg-bins=-T{}", script.display());
}

fn write_table(file: &str, rows: impl Iterator<Item = String>) {
    let folder = std::env::var_os("OUT_DIR").unwrap();
    let table = format!("&[{}]", rows.collect::<Vec<_>>().join(",\n"));
    fs::write(Path::new(&folder).join(file), table).unwrap();
}

fn examples(folder: &str) -> impl Iterator<Item = String> {
    let files = fs::read_dir(format!("examples/{folder}")).unwrap();
    let names = files.filter_map(|file| file.unwrap().file_name().into_string().ok());
    let mut stems: Vec<_> =
        names.filter_map(|name| name.strip_suffix(".litmus").map(String::from)).collect();
    stems.sort();
    stems.into_iter().map(move |stem| {
        let name = format!("{folder}{stem}");
        let text = fs::read_to_string(format!("examples/{name}.litmus")).unwrap();
        format!("Example {{ name: {name:?}, text: {text:?} }}")
    })
}

/// iced would build its descriptions on first use, which takes longer than answering a small test.
fn forms() -> impl Iterator<Item = String> {
    let mut forms: Vec<_> = Code::values().filter_map(|code| form(code.op_code())).collect();
    forms.sort_by(|a, b| a.0.cmp(&b.0));
    forms.into_iter().map(|(name, fields)| format!("Form {{ name: {name:?}, {fields} }}"))
}

/// The mnemonic, and the other fields of a `Form` as Rust source.
fn form(info: &OpCodeInfo) -> Option<(String, String)> {
    let code = info.code();
    let slots: Vec<_> = info.op_kinds().iter().map(|&kind| slot(kind)).collect::<Option<_>>()?;
    let has_sized_operand = slots.iter().any(|slot| slot.contains("Gpr") || slot.contains("Fixed"));
    let usable = info.is_instruction()
        && (info.encoding() == EncodingKind::Legacy || is_vector_move(info))
        && (info.mode64() || NARROW_STACK.contains(&code))
        // The usual size is the one that is meant.
        && (info.operand_size() != 16 || has_sized_operand || info.memory_size().size() == 2)
        && (info.address_size() != 32 || code == Code::Jecxz_rel8_64);
    usable.then(|| {
        let fields = format!(
            "code: Code::{code:?}, slots: &[{}], memory_size: {}, lockable: {}, long_mode: {}",
            slots.join(", "),
            info.memory_size().size(),
            info.can_use_lock_prefix(),
            info.mode64(),
        );
        (format!("{:?}", info.mnemonic()).to_lowercase(), fields)
    })
}

/// Those of AVX, which are all that it takes to access 32 bytes.
fn is_vector_move(info: &OpCodeInfo) -> bool {
    let name = format!("{:?}", info.mnemonic());
    info.encoding() == EncodingKind::VEX
        && (name.starts_with("Vmov") && name != "Vmovntdqa" || name.ends_with("128"))
}

fn slot(kind: Kind) -> Option<&'static str> {
    Some(match kind {
        Kind::mem => "Memory",
        Kind::r8_or_mem => "GprOrMemory(1)",
        Kind::r16_or_mem => "GprOrMemory(2)",
        Kind::r32_or_mem => "GprOrMemory(4)",
        Kind::r64_or_mem => "GprOrMemory(8)",
        Kind::r8_reg | Kind::r8_opcode => "Gpr(1)",
        Kind::r16_reg | Kind::r16_rm | Kind::r16_opcode => "Gpr(2)",
        Kind::r32_reg | Kind::r32_rm | Kind::r32_opcode => "Gpr(4)",
        Kind::r64_reg | Kind::r64_rm | Kind::r64_opcode => "Gpr(8)",
        Kind::xmm_reg | Kind::xmm_rm | Kind::xmm_vvvv => "Xmm",
        Kind::xmm_or_mem => "XmmOrMemory",
        Kind::ymm_reg | Kind::ymm_rm | Kind::ymm_vvvv => "Ymm",
        Kind::ymm_or_mem => "YmmOrMemory",
        Kind::cl => "Fixed(Register::CL)",
        Kind::imm8 => "Immediate(OpKind::Immediate8)",
        Kind::imm16 => "Immediate(OpKind::Immediate16)",
        Kind::imm32 => "Immediate(OpKind::Immediate32)",
        Kind::imm32sex64 => "Immediate(OpKind::Immediate32to64)",
        Kind::imm64 => "Immediate(OpKind::Immediate64)",
        Kind::br64_1 | Kind::br64_4 => "Label",
        _ => return None,
    })
}
