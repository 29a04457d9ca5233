//! Seeded random tests, for comparing engines and models with one another.

use fastrand::Rng;

/// What a random test may contain, beyond plain and locked accesses, MFENCE and forward jumps.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Features {
    pub mixed_sizes: bool,
    /// Addresses that depend on values read.
    pub pointers: bool,
    /// Waiting for a value, and retrying CMPXCHG.
    pub loops: bool,
    pub memory_types: bool,
    /// Non-temporal stores, SFENCE and flushes.
    pub streaming: bool,
    pub crash: bool,
}

const VARIABLES: [&str; 3] = ["x", "y", "z"];
/// Each register at 1, 2 and 4 bytes.
const REGISTERS: [[&str; 3]; 3] = [["bl", "bx", "ebx"], ["cl", "cx", "ecx"], ["dl", "dx", "edx"]];

/// The text of a test that observes all its registers and variables.
pub(crate) fn random_test(seed: u64, features: Features) -> String {
    let mut random = Rng::with_seed(seed);
    let (threads, variables) = (random.usize(2..=3), random.usize(2..=3));
    let mut writer = Writer { random, features, variables, names: 0 };
    let columns: Vec<_> = (0..threads).map(|_| writer.thread(5 - threads + 1)).collect();
    let mut text = format!("X86_64 random-{seed}\n{}{{ x=0; y=0; z=0; ", writer.header());
    text.extend((0..threads).map(|p| format!("{p}:rbx=5; {p}:rcx=6; {p}:rdx=7; ")));
    text += &format!("}}\n{}", code_table(&columns));
    if features.crash {
        return text + "locations [y; z;]\ncrash exists (x=1)\n";
    }
    let registers = (0..threads).map(|p| format!("{p}:rbx; {p}:rcx; {p}:rdx; "));
    text + &format!("locations [{}y; z;]\nexists (x=1)\n", registers.collect::<String>())
}

/// The same for two threads whose accesses of up to 32 bytes lie anywhere near the end of a line.
pub(crate) fn random_wide_test(seed: u64, crash: bool) -> String {
    let mut random = Rng::with_seed(seed);
    let (mut init, mut observed) = ("uint64_t t[13];".to_owned(), "t;".to_owned());
    let columns = [0, 1].map(|p| {
        let byte = format!("{:02x}", 0x11 * (p + 1));
        init += &format!("uint64_t o{p}[8]; uint64_t {p}:rbx=0x{};", byte.repeat(8));
        observed += &if crash { String::new() } else { format!("o{p};") };
        let start = "movq %rbx,%xmm0\npunpcklqdq %xmm0,%xmm0\nvinserti128 $1,%xmm0,%ymm0,%ymm0";
        let mut code = vec![start.to_owned()];
        for copy in [format!("(o{p})"), format!("(o{p}+32)")] {
            let (size, register, mnemonic) = random
                .choice([
                    (2, "bx", "movw"),
                    (8, "rbx", "movq"),
                    (8, "rbx", "movnti"),
                    (10, "", ""),
                    (16, "xmm0", "movdqu"),
                    (16, "xmm0", "movdqa"),
                    (32, "ymm0", "vmovdqu"),
                ])
                .unwrap();
            let grain = if mnemonic == "movdqa" { 16 } else { random.choice([1, 4, 16]).unwrap() };
            let at = format!("(t+{})", random.usize(52..=66) / grain * grain);
            let plain = mnemonic.replace("nti", "q");
            code.push(match (size, random.u8(..8)) {
                (_, 0) => format!("lock; incl {at}"),
                (10, ..5) => format!("fld1\nfstpt {at}"),
                (10, _) => format!("fldt {at}\nfstpt {copy}"),
                (_, ..5) => format!("{mnemonic} %{register},{at}"),
                _ => format!("{plain} {at},%{register}\n{plain} %{register},{copy}"),
            });
        }
        code.join("\n").lines().map(String::from).collect()
    });
    let question = if crash { "crash exists" } else { "exists" };
    let code = code_table(&columns);
    format!("X86_64 wide-{seed}\n{{ {init} }}\n{code}locations [{observed}]\n{question} (t[8]=0)\n")
}

fn code_table(columns: &[Vec<String>]) -> String {
    let names: Vec<_> = (0..columns.len()).map(|p| format!("P{p}")).collect();
    let mut text = format!("{};\n", names.join("|"));
    for row in 0..columns.iter().map(Vec::len).max().unwrap_or(0) {
        let cells: Vec<_> =
            columns.iter().map(|cells| cells.get(row).map_or("", |it| it)).collect();
        text += &format!("{};\n", cells.join(" | "));
    }
    text
}

struct Writer {
    random: Rng,
    features: Features,
    variables: usize,
    /// Counts up, to make labels and stored values distinct.
    names: usize,
}

impl Writer {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    fn header(&mut self) -> String {
        let mut types = ["WB"; 3];
        if self.features.memory_types {
            types = types.map(|_| self.pick(&["WB", "WB", "WT", "UC", "WC"]));
        }
        let [x, y, z] = types;
        let typed = self.features.memory_types.then(|| format!("MT=x:{x},y:{y},z:{z}\n"));
        let shared_line = self.features.streaming && x == y && self.random.bool();
        typed.unwrap_or_default() + if shared_line { "CacheLines=x,y\n" } else { "" }
    }

    fn thread(&mut self, most: usize) -> Vec<String> {
        let length = self.random.usize(2..=most);
        let cells = (0..length).flat_map(|at| self.fragment(REGISTERS[at % 3]));
        cells.collect()
    }

    /// A few instructions around one or two accesses.
    fn fragment(&mut self, register: [&str; 3]) -> Vec<String> {
        self.names += 1;
        let Features { mixed_sizes, pointers, loops, streaming, crash, .. } = self.features;
        let (label, value) = (format!("L{}", self.names), self.names % 4 + 1);
        let (name, other) = (self.variable(), self.variable());
        let log = if mixed_sizes { self.random.usize(..3) } else { 2 };
        let offset = if mixed_sizes { self.random.usize(..=4 - (1 << log)) } else { 0 };
        let at = if offset == 0 { format!("({name})") } else { format!("({name}+{offset})") };
        let (s, r, whole) = (["b", "w", "l"][log], register[log], register[2]);
        let lock = self.pick(&["lock; ", "lock; ", ""]);
        let text = match self.random.usize(..if streaming { 24 } else { 16 }) {
            0 => "mfence".into(),
            1 => format!("xchg{s} %{r},{at}"),
            2 => format!("{lock}{}{s} ${value},{at}", self.pick(&["add", "xor"])),
            3 => format!("{lock}{}{s} %{r},{at}", self.pick(&["xadd", "cmpxchg"])),
            4 => format!("cmp{s} $0,{at}\nje {label}\nmovl ${value},({other})\n{label}:"),
            5 => format!("mov{s} {at},%{r}\nmovl %{whole},({other})"),
            6 if pointers => {
                let access = if self.random.bool() { "movb $1,@" } else { "movzbl @,%ebx" };
                let access = access.replace('@', &format!("{other}(%rsi)"));
                format!("movl ({name}),%esi\nandl $1,%esi\n{access}")
            }
            7 if loops => format!("{label}:\ncmp{s} $0,{at}\nje {label}"),
            8 if loops => {
                format!(
                    "{label}:\nmovl ({name}),%eax\nlock; cmpxchgl %{whole},({name})\njne {label}"
                )
            }
            6..=10 if !crash => format!("mov{s} {at},%{r}"),
            16..=18 => format!("movl ${value},%edi\nmovnti %edi,({name})"),
            19 | 20 => "sfence".into(),
            21.. => format!("{} ({name})", self.pick(&["clflush", "clflushopt", "clwb"])),
            _ => format!("mov{s} ${value},{at}"),
        };
        text.lines().map(String::from).collect()
    }

    fn variable(&mut self) -> &'static str {
        self.pick(&VARIABLES[..self.variables])
    }
}
