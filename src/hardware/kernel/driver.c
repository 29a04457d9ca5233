/*
 * Runs litmus tests on memory of each type. Loading the module runs them all, and
 * /proc/tso_litmus then holds one line a test, for `tso hw --kernel-log`.
 */

#include <linux/cpu.h>
#include <linux/ctype.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/pgtable.h>
#include <linux/proc_fs.h>
#include <linux/random.h>
#include <linux/sched/signal.h>
#include <linux/seq_file.h>
#include <linux/slab.h>
#include <linux/stop_machine.h>

#include <asm/fpu/api.h>
#include <asm/msr-index.h>
#include <asm/processor-flags.h>
#include <asm/set_memory.h>

/* As the page attribute table encodes them. */
enum pat_type { UC = 0, WC = 1, WT = 4, WB = 6 };

/* Addresses are those that the test uses. The code reaches the arena through FS. */
struct cell {
	u64 address, value;
};

struct probe {
	u64 address, step, shift, mask;
};

struct code {
	void (*run)(void *entry, u64 stop);
	u64 first, step;
};

struct test {
	const char *fingerprint;
	u64 start, size, instances, span, window;
	int windows, threads, cells, width;
	const enum pat_type *type;
	const struct code *code;
	const struct cell *cell;
	const struct probe *probe;
};

#include "tests.h"

#define MOST_STATES 4096
/* Interrupts are off for this many rounds at a time. */
#define ROUNDS 16

static unsigned long iterations = DEFAULT_ITERATIONS;
module_param(iterations, ulong, 0444);
MODULE_PARM_DESC(iterations, "How often to run each test");

struct result {
	const char *error;
	u64 nanoseconds;
	int states;
	/* For each state, its count and then its words. */
	u64 *rows;
};

static struct result results[ARRAY_SIZE(tests)];

struct run {
	const struct test *test;
	struct result *result;
	char *arena;
	u64 done, seed;
	struct cpumask *cpus;
	atomic_t arrivals ____cacheline_aligned;
};

/* The kernel's own helpers for these two instructions change their names between versions. */
static u64 read_register(u32 number)
{
	u32 low, high;

	asm volatile("rdmsr" : "=a"(low), "=d"(high) : "c"(number));
	return (u64)high << 32 | low;
}

static void write_register(u32 number, u64 value)
{
	asm volatile("wrmsr" : : "c"(number), "a"((u32)value), "d"((u32)(value >> 32)) : "memory");
}

static u64 *word(const struct run *run, u64 address)
{
	return (u64 *)(run->arena + (address - run->test->start));
}

/* Gives every thread the same choice for the same question. */
static u32 choose(const struct run *run, int round, u64 question, u32 choices)
{
	u64 mixed = (run->seed + round * 1000003 + question) * 0x9e3779b97f4a7c15;

	return ((mixed ^ mixed >> 29) * 0xbf58476d1ce4e5b9 >> 32) % choices;
}

static void meet(struct run *run, int *expected)
{
	*expected += run->test->threads;
	atomic_inc(&run->arrivals);
	while (atomic_read(&run->arrivals) < *expected)
		cpu_relax();
}

/* Each cache line is reset by one thread, in whose cache it then starts. */
static void reset(const struct run *run, int round, int thread)
{
	const struct test *test = run->test;
	const struct cell *cell;
	u64 instance;

	for (cell = test->cell; cell < test->cell + test->cells; cell++) {
		if (choose(run, round, cell->address / 64, test->threads) != (u32)thread)
			continue;
		for (instance = 0; instance < test->instances; instance++)
			WRITE_ONCE(*word(run, cell->address + instance * test->span), cell->value);
	}
}

static void count(const struct run *run, u64 instance)
{
	const struct test *test = run->test;
	struct result *result = run->result;
	/* The outcome is read into the first free row, where the search for it ends at the latest. */
	u64 *spare = result->rows + result->states * (test->width + 1), *row;
	int i;

	for (i = 0; i < test->width; i++) {
		const struct probe *probe = &test->probe[i];
		u64 whole = READ_ONCE(*word(run, probe->address + instance * probe->step));

		spare[i + 1] = whole >> probe->shift & probe->mask;
	}
	for (row = result->rows; memcmp(row + 1, spare + 1, 8 * test->width);)
		row += test->width + 1;
	if (row == spare && result->states == MOST_STATES) {
		result->error = "too many different states";
		return;
	}
	result->states += row == spare;
	row[0]++;
}

static void play_round(struct run *run, int round, int thread, int *expected)
{
	const struct test *test = run->test;
	const struct code *code = &test->code[thread];
	u64 burst = min_t(u64, 1 << 2 * choose(run, round, 0, 3), test->instances), first;
	u32 longest_delay = 1 << choose(run, round, 1 + thread, 10), delay;

	reset(run, round, thread);
	mb();
	for (first = 0; first < test->instances; first += burst) {
		delay = choose(run, round, 1024 * (first + 1) + thread, longest_delay);
		meet(run, expected);
		while (delay--)
			barrier();
		code->run((char *)code->run + code->first + first * code->step, first + burst);
	}
	mb();
	meet(run, expected);
	for (first = 0; thread == 0 && first < test->instances && run->done < iterations; first++) {
		count(run, first);
		run->done++;
	}
	meet(run, expected);
}

/* Runs on each chosen processor at once, with interrupts off. */
static int play(void *data)
{
	struct run *run = data;
	int thread = 0, expected = 0, round, cpu;
	u64 fs_base;

	for_each_cpu(cpu, run->cpus)
		thread += cpu < (int)smp_processor_id();
	kernel_fpu_begin();
	fs_base = read_register(MSR_FS_BASE);
	write_register(MSR_FS_BASE, (u64)run->arena - run->test->start);
	for (round = 0; round < ROUNDS; round++)
		play_round(run, round, thread, &expected);
	write_register(MSR_FS_BASE, fs_base);
	kernel_fpu_end();
	return 0;
}

/*
 * Newer kernels give modules no call for this. Any change of CR4.PGE drops every translation, in
 * all address spaces. Interrupts are off, so nothing sees the bit changed.
 */
static void flush_translations(void *unused __always_unused)
{
	unsigned long control;

	asm volatile("mov %%cr4, %0" : "=r"(control));
	asm volatile("mov %0, %%cr4; mov %1, %%cr4"
		     : : "r"(control ^ X86_CR4_PGE), "r"(control) : "memory");
}

/*
 * Changes the page's only mapping, so that it has no alias of another type. The kernel exports no
 * call for WT or for strong UC, but set_memory_uc gives the page an entry of its own and empties
 * the caches. That entry is then pointed at the wanted type in the page attribute table.
 */
static bool set_type(char *page, enum pat_type type)
{
	unsigned int level, index = 0;
	u64 table, bits;
	pte_t *entry;

	table = read_register(MSR_IA32_CR_PAT);
	while (index < 8 && (table >> 8 * index & 7) != type)
		index++;
	if (index == 8 || set_memory_uc((unsigned long)page, 1))
		return false;
	entry = lookup_address((unsigned long)page, &level);
	if (!entry || level != PG_LEVEL_4K)
		return false;
	bits = (index & 1 ? _PAGE_PWT : 0) | (index & 2 ? _PAGE_PCD : 0) | (index & 4 ? _PAGE_PAT : 0);
	set_pte(entry, __pte((pte_val(*entry) & ~_PAGE_CACHE_MASK) | bits));
	return true;
}

/* Sets the type of each window, or sets them all back to WB. */
static bool set_types(const struct run *run, bool restore)
{
	const struct test *test = run->test;
	bool done = true;
	u64 offset;

	for (offset = 0; offset < test->windows * test->window; offset += PAGE_SIZE) {
		enum pat_type type = test->type[offset / test->window];
		char *page = run->arena + offset;

		if (type != WB)
			done &= restore ? !set_memory_wb((unsigned long)page, 1) : set_type(page, type);
	}
	on_each_cpu(flush_translations, NULL, true);
	return done;
}

static const char *repeat(struct run *run)
{
	int threads = 0, cpu;

	cpumask_clear(run->cpus);
	for_each_online_cpu(cpu)
		if (threads++ < run->test->threads)
			cpumask_set_cpu(cpu, run->cpus);
	if (threads < run->test->threads)
		return "too few processors";
	while (run->done < iterations && !run->result->error) {
		if (signal_pending(current))
			return "interrupted";
		run->seed = get_random_u64();
		atomic_set(&run->arrivals, 0);
		if (stop_machine(play, run, run->cpus))
			return "could not stop the other processors";
		cond_resched();
	}
	return run->result->error;
}

static void run_test(const struct test *test, struct result *result)
{
	static struct cpumask cpus;
	struct run run = { .test = test, .result = result, .cpus = &cpus };
	size_t row_bytes = 8 * (test->width + 1);
	u64 start = ktime_get_ns(), *rows = kvcalloc(MOST_STATES + 1, row_bytes, GFP_KERNEL);

	result->rows = rows;
	run.arena = alloc_pages_exact(test->size, GFP_KERNEL | __GFP_ZERO | __GFP_NOWARN);
	if (!rows || !run.arena)
		result->error = "out of memory";
	else
		result->error = set_types(&run, false) ? repeat(&run) : "could not set a memory type";
	/* Pages that keep another type must never be used again. */
	if (run.arena && set_types(&run, true))
		free_pages_exact(run.arena, test->size);
	result->nanoseconds = ktime_get_ns() - start;
	result->rows = kvmalloc_array(result->states, row_bytes, GFP_KERNEL);
	if (!result->rows)
		*result = (struct result){ .error = "out of memory" };
	else if (rows)
		memcpy(result->rows, rows, result->states * row_bytes);
	kvfree(rows);
}

static void show_result(struct seq_file *file, const struct test *test, const struct result *result)
{
	const u64 *number = result->rows;
	const char *name;
	int state, i;

	seq_printf(file, "{\"tso_kernel_log\":1,\"fingerprint\":\"%s\",\"processor\":\"", test->fingerprint);
	for (name = boot_cpu_data.x86_model_id; *name; name++)
		seq_putc(file, isascii(*name) && isprint(*name) && !strchr("\"\\", *name) ? *name : ' ');
	seq_printf(file, " (family %d, model %d)\",", boot_cpu_data.x86, boot_cpu_data.x86_model);
	if (result->error)
		seq_printf(file, "\"error\":\"%s\",", result->error);
	seq_printf(file, "\"nanoseconds\":%llu,\"states\":[", result->nanoseconds);
	for (state = 0; state < result->states; state++) {
		for (i = 0; i <= test->width; i++)
			seq_printf(file, "%s%llu", i ? "," : state ? ",[" : "[", *number++);
		seq_putc(file, ']');
	}
	seq_puts(file, "]}\n");
}

static int show(struct seq_file *file, void *unused __always_unused)
{
	size_t i;

	for (i = 0; i < ARRAY_SIZE(tests); i++)
		show_result(file, tests[i], &results[i]);
	return 0;
}

static void free_results(void)
{
	size_t i;

	for (i = 0; i < ARRAY_SIZE(tests); i++)
		kvfree(results[i].rows);
}

static int __init load(void)
{
	size_t i;

	for (i = 0; i < ARRAY_SIZE(tests); i++)
		run_test(tests[i], &results[i]);
	if (proc_create_single(KBUILD_MODNAME, 0444, NULL, show))
		return 0;
	free_results();
	return -ENOMEM;
}

static void __exit unload(void)
{
	remove_proc_entry(KBUILD_MODNAME, NULL);
	free_results();
}

module_init(load);
module_exit(unload);
MODULE_DESCRIPTION("x86 litmus tests on memory of each type");
MODULE_LICENSE("Dual MIT/GPL");
