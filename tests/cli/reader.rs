//! What the litmus reader takes, and what it says of the rest.

use crate::support::{run_text, states, without};

const SB: &str = "X86_64 SB
{ x=0; y=0; }
 P0            | P1            ;
 movl $1,(x)   | movl $1,(y)   ;
 movl (y),%eax | movl (x),%eax ;
exists (0:rax=0 /\\ 1:rax=0)
";

fn answer(test: impl AsRef<[u8]>) -> String {
    let ran = run_text(&[], test);
    assert_eq!((ran.status, ran.err.as_str()), (0, ""));
    without(&ran.out, &["Time", "Hash"])
}

/// The one final state of a single thread, by both engines.
fn final_state(dialect: &str, init: &str, code: &str, observed: &str) -> String {
    let test = format!("{dialect} t\n{{ {init} }}\nP0;\n{code};\nlocations [{observed}]");
    let ran = run_text(&["--engine", "both"], &test);
    assert_eq!(ran.status, 0, "{test}\n{}", ran.err);
    states(&ran.out).join("\n")
}

#[test]
fn spellings_of_one_test_read_alike() {
    let code = |store: &str, load: &str| {
        let cell = |text: &str, variable| text.replace('@', variable);
        (SB.replace("movl $1,(x)", &cell(store, "x")).replace("movl $1,(y)", &cell(store, "y")))
            .replace("movl (x),%eax", &cell(load, "x"))
            .replace("movl (y),%eax", &cell(load, "y"))
    };
    let spellings = [
        SB.replace("X86_64", "x86_64").replace("movl", "MovL").replace("exists", "EXISTS"),
        SB.replace("rax", "eax").replace("0:", "P0:"),
        SB.replace("rax", "%RAX").replace("$1", "$0x1").replace("=0 ", "==0x0 "),
        SB.replace("/\\", "∧"),
        SB.replace("/\\", "&&").replace("exists", "final"),
        SB.replace("exists ", "").replace("{ x=0; y=0; }\n", ""),
        SB.replace(' ', "\t").replace('\n', "\r\n"),
        SB.replace(' ', "\u{a0}"),
        SB.replace(";\n", "; // | ;\n").replace("| P1", "(* a (* nested *) | *) | P1"),
        SB.replace("SB\n", "SB.litmus (alias) \"a { b\"\nCycle=Fre {\nfree text\n"),
        SB.replace("x=0; y=0;", "int x=0, y;"),
        format!("\u{feff}\n(* first *)\n# second\n\n{SB};\nwith tso: ~exists;"),
        format!("{SB}<< anything (* at all"),
        code("movl $1,@(%rip)", "movl @(%rip),%eax"),
        code("movl $1,@", "movl @,%eax"),
        code("movl 1,[@]", "movl [@],eax"),
        code("mov dword ptr [@], 1", "mov eax, [@]"),
        code("mov DWORD PTR @[rip], 1h", "mov eax, dword ptr [rip + @]"),
        code("mov qword [rel @], 1", "mov rax, [@]"),
        code("MOV [@]←$1", "MOV EAX←[@]"),
    ];
    let clean = answer(SB);
    assert!(clean.contains("Observation SB Sometimes 1 3"));
    for spelling in spellings {
        assert_eq!(answer(&spelling), clean, "{spelling}");
    }
    let utf16 =
        format!("\u{feff}{SB}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    assert_eq!(answer(utf16), clean);
    assert_eq!(answer([b"(* caf\xe9 *)\n", SB.as_bytes()].concat()), clean);
}

#[test]
fn instructions_have_exact_widths_and_flags() {
    let cases = [
        ("uint8_t x=255", "addb $1,(x); setc %al", "0:rax; x", "0:rax=1; [x]=0;"),
        ("uint64_t 0:rax=-1", "movl $-1,%eax", "0:rax", "0:rax=4294967295;"),
        ("0:rax=-1", "addl $1,%eax; setz %bl", "0:rbx; 0:ZF", "0:rbx=1; 0:ZF=1;"),
        ("0:rax=-1", "cmpl $0,%eax; setl %bl; seta %cl", "0:rbx; 0:rcx", "0:rbx=1; 0:rcx=1;"),
        ("0:rax=3", "cmpl $3,%eax; jlt L; movl $1,%ebx; L:", "0:rbx", "0:rbx=1;"),
        ("char x=-2", "movsbl (x),%eax; movzbl (x),%ebx", "0:rax; 0:rbx", "0:rax=-2; 0:rbx=254;"),
        ("x=-2; long 0:rax", "movslq (x),%rax; imulq $3,%rax; sarq %rax", "0:rax", "0:rax=-3;"),
        ("0:rcx=4; x=1", "shll %cl,(x); notl (x); negl (x)", "x", "[x]=17;"),
        ("0:rax=7; 0:rbx=9", "cmpl %ebx,%eax; cmovbl %ebx,%eax", "0:rax", "0:rax=9;"),
        ("x=5; 0:rax=5; 0:rbx=6", "lock cmpxchg (x),%ebx", "x", "[x]=6;"),
        ("x=5; 0:rbx=6", "lock; cmpxchgl %ebx,(x)", "0:rax; x", "0:rax=5; [x]=5;"),
        ("long t[2]; 0:rbx=1; 0:rcx=2", "lock cmpxchg16b (t)", "t", "t={1,2};"),
        ("int t[2]; 0:rbx=1; 0:rcx=2", "lock cmpxchg8b (t)", "t[1]; t", "t={1,2}; t[1]=2;"),
        ("int t[2]; 0:rcx=33", "lock btsl %ecx,(t)", "t", "t={0,2};"),
        (
            "",
            "pushq $7; lock orl $0,(%rsp); popq %rax; rep; nop; ret; incl %eax",
            "0:rax",
            "0:rax=7;",
        ),
        ("", "call F; incl %eax; ret; F: addl $2,%eax; ret", "0:rax", "0:rax=3;"),
        ("uint64_t x", "movq $0x8000000000000001,(x)", "x", "[x]=9223372036854775809;"),
        ("long 0:rax=1", "addq $0x100000000,%rax", "0:rax", "0:rax=4294967297;"),
        ("int t[3]={4,5,6}; 0:rsi=t; 0:rcx=1", "movl 4(%rsi,%rcx,4),%eax", "0:rax", "0:rax=6;"),
        ("int t[3]={4,5,6}; 0:rcx=1", "mov eax, [t + 4*rcx - 4]", "0:rax", "0:rax=4;"),
        ("int t[2]", "leaq t+4(%rip),%rax; movq $t,%rbx", "0:rax; 0:rbx", "0:rax=t+4; 0:rbx=t;"),
        ("int *p=&x; x=3", "movq (p),%rax; movl (%rax),%ebx", "0:rbx; p", "0:rbx=3; [p]=x;"),
        ("int t[2]; 0:rsi=t", "addq $16,%rsi", "0:rsi", "0:rsi=t+16;"),
        ("%r=x", "movl $2,(%r)", "x", "[x]=2;"),
        ("0:rcx=3", "1: incl (x); decl %ecx; jnz 1b", "x", "[x]=3;"),
        ("char t[128]", "movl $0x04030201,t+62; movzwl t+63,%eax", "0:rax", "0:rax=770;"),
        ("long t[2]={1,2}; long u[2]", "movdqa (t),%xmm0; movntdq %xmm0,(u)", "u", "u={1,2};"),
    ];
    for (init, code, observed, expected) in cases {
        assert_eq!(final_state("X86_64", init, code, observed), expected, "{code}");
    }
    let narrow = [
        ("", "MOVB [x],$257", "x", "[x]=1;"),
        ("0:EAX=x", "MOV [EAX],2; ADD (EAX),$3", "x", "[x]=5;"),
        (
            "0:EAX=4",
            "PUSH EAX; PUSH 5; MOV EBX,[ESP+4]; POP ECX",
            "0:EBX; 0:ECX",
            "0:EBX=4; 0:ECX=5;",
        ),
        (
            "",
            "mov rax,-1; shr rax,1; mov [100],eax",
            "0:RAX; [100]",
            "0:RAX=9223372036854775807; [100]=-1;",
        ),
        ("0:CF=1", "SETNB EAX; ADC EBX,0", "0:EAX; 0:EBX", "0:EAX=0; 0:EBX=1;"),
    ];
    for (init, code, observed, expected) in narrow {
        assert_eq!(final_state("X86", init, code, observed), expected, "{code}");
    }
}

#[test]
fn compilers_listings_read_as_they_are() {
    let cases = [
        ("movl $8,%ecx; rep bsfl %ecx,%eax", 3),
        ("mov ecx, 0; rep bsf eax, ecx", 32),
        (".cfi_startproc; .p2align 4,,10; .L2: .loc 1 7 3; incl %eax; .cfi_offset 6, -16", 1),
        ("cs nopw 0x0(%rax,%rax,1); data16 cs nop WORD PTR [rax+rax*1+0x0]; inc %eax; repz ret", 1),
        ("jmp 1139 <f+0x10>; inc %eax; 1139: bnd jmp 113b <g<int>()+0x4>; inc %eax; 113b: nop", 0),
        ("jmp 11e0; inc %eax; 11e0: jmp short L; inc %eax; L: jmp a0 <f>; inc %eax; a0: nop", 0),
        ("mov DWORD PTR ds:0x404020,0x5; mov eax,DWORD PTR ds:0x404020", 5),
        ("xacquire lock incl (x); lock xrelease incl (x); movl (x),%eax", 2),
    ];
    for (code, rax) in cases {
        assert_eq!(final_state("X86_64", "", code, "0:rax"), format!("0:rax={rax};"), "{code}");
    }
    assert!(answer(SB.replace("(x)", &format!("({})", "x".repeat(70_000)))).contains("Sometimes"));
}

#[test]
fn conditions_mean_and_print_what_herd7s_do() {
    let cases = [
        (
            "forall 0:rax=1 \\/ 1:rax=1 /\\ true",
            "forall (0:rax=1 \\/ 1:rax=1 /\\ true)",
            "Sometimes 3 1",
        ),
        ("~exists ~(0:rax!=1)", "~exists (not (not (0:rax=1)))", "Sometimes 2 2"),
        (
            "exists 0:rax=1:rax /\\ (x=1 /\\ [y]=1)",
            "exists (0:rax=1:rax /\\ [x]=1 /\\ [y]=1)",
            "Sometimes 2 2",
        ),
        ("exists false /\\ x=0 => y=1", "exists (false /\\ ([x]=0 => [y]=1))", "Never 0 4"),
        ("filter 0:rax=0 exists 1:rax=0", "exists (1:rax=0)", "Sometimes 1 1"),
        ("", "forall (true)", "Always 4 0"),
    ];
    for (typed, printed, observation) in cases {
        let log = answer(SB.replace("exists (0:rax=0 /\\ 1:rax=0)", typed));
        let expected = format!("Condition {printed}\nObservation SB {observation}\n");
        assert!(log.contains(&expected), "{typed}\n{log}");
    }
}

#[test]
fn errors_name_the_place_and_the_mend() {
    let cases = [
        ("X86_64", "AArch64", "1:1", "starts with its architecture"),
        ("x=0;", "x=0; x=1;", "2:8", "initialised twice"),
        ("x=0;", "uint46_t x;", "2:3", "did you mean `uint64_t`?"),
        ("x=0;", "x=0", "2:7", "expected `;` or `}`"),
        ("x=0;", "2:rax=1;", "2:3", "no such thread"),
        ("x=0;", "int x[2]={1,2,3};", "2:12", "wrong number of values"),
        ("| P1", "| P2", "3:18", "expected `P1`"),
        ("movl $1,(x)", "mfense", "4:2", "did you mean `mfence`?"),
        ("movl $1,(x)", "movl (y),(x)", "4:2", "only one operand can be memory"),
        ("movl $1,(x)", "lock incl %eax", "4:12", "LOCK needs a memory destination"),
        ("movl $1,(x)", "lock movl $1,(x)", "4:7", "LOCK cannot prefix MOV"),
        ("movl $1,(x)", "uxch (x),%eax", "4:2", "no unlocked exchange"),
        ("movl $1,(x)", "movl $1,%eaz", "4:10", "did you mean `eax`?"),
        ("movl $1,(x)", "movl $1,(%rsi,%rax,3)", "4:10", "the scale must be"),
        ("movl $1,(x)", "movl $1.5,(x)", "4:8", "not a whole number"),
        ("movl $1,(x)", "Loop: jmp Lop", "4:12", "did you mean `Loop`?"),
        ("movl $1,(x)", "movl $1,0x2ee2(%rip)", "4:10", "objdump gives the name"),
        ("movl $1,(x)", "mov eax,[rip+0x2ee2]", "4:10", "objdump gives the name"),
        ("movl $1,(x)", "mov 0x404020,%eax", "4:6", "write `$` before a constant"),
        ("movl $1,(x)", "(* open", "4:2", "never closed"),
        ("movl $1,(x)   |", "", "4:3", "one cell for each thread"),
        ("(y)   ;", "(y)", "4:29", "end every row with `;`"),
        ("exists", "exsits", "6:", "did you mean `exists`?"),
        ("0:rax=0", "0:rax<1", "6:14", "only for equality"),
        ("0:rax=0", "0:rux=0", "6:11", "did you mean `rax`?"),
        ("0:rax=0", "x[1]=0", "6:9", "has no element 1"),
        ("1:rax=0)", "1:rax=0", "6:27", "the file ends"),
        ("exists", "crash exists", "6:15", "registers do not survive a crash"),
        ("SB\n", "SB\nMT=x:WP\n", "2:4", "the types are WB, WT, UC and WC"),
        ("SB\n", "SB\nMT=x:UC\nCacheLines=x,y\n", "3:12", "two memory types"),
    ];
    for (right, wrong, place, mend) in cases {
        let ran = run_text(&[], SB.replacen(right, wrong, 1));
        assert_eq!((ran.status, ran.out.as_str()), (2, ""), "{wrong}");
        assert!(ran.err.contains(&format!("<stdin>:{place}")), "{wrong}\n{}", ran.err);
        assert!(ran.err.contains(mend), "{wrong}\n{}", ran.err);
    }
}

#[test]
fn doubtful_tests_are_answered_with_a_warning() {
    let cases = [
        ("1:rax=0)", "xx=0)", "did you mean `x`?"),
        ("1:rax=0)", "1:rbx=0)", "did you mean `1:rax`?"),
        ("1:rax=0)", "1:rax=0x100000000)", "low 32 bits"),
        ("movl (y),%eax", "movl (y),%rax", "differ in size"),
        ("movl $1,(x)", "movb $257,(x)", "loses its upper bits"),
        ("movl (y),%eax", "movl .LC0(%rip),%eax", "`.LC0` has no initial value"),
        ("SB\n", "SB\nMT=z:UC\n", "no variable `z`"),
    ];
    for (right, doubtful, warning) in cases {
        let ran = run_text(&[], SB.replacen(right, doubtful, 1));
        assert_eq!(ran.status, 0, "{}", ran.err);
        assert!(ran.err.starts_with("warning") && ran.err.contains(warning), "{}", ran.err);
    }
    let either_way = run_text(&[], "X86_64 t\n{ x=1; }\nP0;\nmov rax,[x];\nexists 0:rax=1");
    assert!(either_way.out.contains("Always") && either_way.err.contains("ambiguous"));
}

#[test]
fn limits_are_refused_by_name() {
    let threads: Vec<_> = (0..257).map(|p| format!("P{p}")).collect();
    let cases = [
        (SB.replace("exists ", &format!("exists {}", "(".repeat(1 << 20))), "deeper than 200"),
        (SB.replace("exists ", &format!("exists {}", "~".repeat(1 << 20))), "deeper than 200"),
        (format!("X86 t\n{{}}\n{};", threads.join("|")), "at most 256 threads"),
        (format!("X86 t\n{{}}\nP0;\n{}", "NOP;\n".repeat(10_001)), "at most 10000 instructions"),
        (SB.replace("x=0", "int x[5000]"), "1 to 4096 elements"),
        (SB.to_owned() + &" ".repeat(4 << 20), "limit of 4 MiB"),
    ];
    for (test, limit) in cases {
        let ran = run_text(&[], test);
        assert_eq!(ran.status, 2, "{limit}");
        assert!(ran.err.contains(limit) && ran.err.len() < 2000, "{limit}");
    }
}
