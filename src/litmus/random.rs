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
    let names: Vec<_> = (0..threads).map(|p| format!("P{p}")).collect();
    text += &format!("}}\n{};\n", names.join("|"));
    for row in 0..columns.iter().map(Vec::len).max().unwrap_or(0) {
        let cells: Vec<_> =
            columns.iter().map(|cells| cells.get(row).map_or("", |it| it)).collect();
        text += &format!("{};\n", cells.join(" | "));
    }
    if features.crash {
        return text + "locations [y; z;]\ncrash exists (x=1)\n";
    }
    let registers = (0..threads).map(|p| format!("{p}:rbx; {p}:rcx; {p}:rdx; "));
    text + &format!("locations [{}y; z;]\nexists (x=1)\n", registers.collect::<String>())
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
