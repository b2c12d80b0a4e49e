/** One kernel with many mistakes in its use of locks: `sleep N` makes the Nth. */
import type { LabVariant } from "../support/lab.js";

const MISTAKES = `
#define MISTAKE __attribute__((noinline)) void
static struct spinlock spare_lock = {.name = "spare"};
static struct ticketlock queue_lock = {.name = "queue"};
static volatile int rounds = 2;

MISTAKE wakes_under_lock(void) { spin_lock(&process_lock); wake(&spare_lock); spin_unlock(&process_lock); }
MISTAKE comes_round(void) { for (int i = 0; i < rounds; i++) { spin_lock(&spare_lock); } spin_unlock(&spare_lock); }
MISTAKE blocks_without_lock(void) { block_on(&spare_lock, &spare_lock); rounds++; }
MISTAKE gives_up(void) { spin_unlock(&spare_lock); rounds++; }
MISTAKE lends_lock(void) { spin_lock(&spare_lock); gives_up(); spin_unlock(&spare_lock); rounds++; }
MISTAKE skips_journal(void) { struct buffer *bitmap = buffer_take(BITMAP); journal_note(bitmap); buffer_give_back(bitmap); }
MISTAKE keeps_ticket(void) { ticket_lock(&queue_lock); rounds++; }
MISTAKE keeps_lock(void) { spin_lock(&spare_lock); rounds++; }
MISTAKE needs_quiet(void) {
    u32 flags;
    __asm__ volatile("pushf; pop %0" : "=r"(flags));
    if (flags & 0x200)
        panic("interrupts are on");
}
MISTAKE enables(void) { spin_lock(&spare_lock); __asm__ volatile("sti"); needs_quiet(); spin_unlock(&spare_lock); }
MISTAKE forgets_to_disable(void) { __asm__ volatile("sti"); needs_quiet(); rounds++; }
MISTAKE opens_window(void) { __asm__ volatile("sti"); while (rounds) continue; }
MISTAKE is_interrupted(void) { spin_lock(&clock_lock); opens_window(); spin_unlock(&clock_lock); }
MISTAKE uses_journal(void) { journal_begin(); journal_commit(); rounds++; }

static void (*const mistakes[])(void) = {
    uses_journal, wakes_under_lock, comes_round, blocks_without_lock, lends_lock, skips_journal,
    keeps_ticket, keeps_lock, enables, forgets_to_disable, is_interrupted,
};

int sys_sleep(const int args[3])
{
    if (args[0] < 11) {
        mistakes[args[0]]();
        return 0;
    }`;

export const LOCK_MISTAKES: LabVariant = {
  base: "stray-unlock",
  edits: [["kernel/clock.c", "int sys_sleep(const int args[3])\n{", MISTAKES]],
};
