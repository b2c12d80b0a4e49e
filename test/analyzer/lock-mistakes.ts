/** One kernel with many mistakes in its use of locks: `sleep N` makes the Nth. */
import type { LabVariant } from "../support/lab.js";

const MISTAKES = `
#define MISTAKE __attribute__((noinline)) void
static struct spinlock spare_lock = {.name = "spare"};
static struct ticketlock queue_lock = {.name = "queue"};
static volatile int rounds = 2;

MISTAKE wakes_under_lock(void) { spin_lock(&process_lock); wake(&spare_lock); spin_unlock(&process_lock); }
MISTAKE counts_locked(void) { wake(&spare_lock); rounds++; }
MISTAKE also_counts(void) { spin_lock(&process_lock); counts_locked(); spin_unlock(&process_lock); }
MISTAKE counts(void) { spin_lock(&process_lock); counts_locked(); spin_unlock(&process_lock); rounds++; }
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
static struct slot { volatile int flags, users; } slots[4];
static volatile int operations;
MISTAKE mark_busy(void) { slots[0].flags |= 1; }
MISTAKE clear_busy(void) { if (!(slots[0].flags & 1)) { panic("not busy"); } slots[0].flags &= ~1; }
MISTAKE uses_flag(void) { slots[0].flags = 6; mark_busy(); clear_busy(); rounds++; }
MISTAKE skips_flag(void) { clear_busy(); rounds++; }
MISTAKE begin(void) { operations++; }
MISTAKE end(void) { operations--; }
MISTAKE operate(void) { if (operations < 1) { panic("no operation"); } }
MISTAKE operates(void) { begin(); operate(); end(); rounds++; }
MISTAKE ends_twice(void) { end(); rounds++; }
__attribute__((noipa)) struct slot *take_slot(void) {
    for (struct slot *slot = slots; slot < slots + 4; slot++) {
        if (slot->users == 0) { slot->users++; return slot; }
    }
    panic("no slot");
}
__attribute__((noipa)) struct slot *new_slot(void) { struct slot *slot = take_slot(); rounds++; return slot; }
MISTAKE uses_slot(void) { take_slot()->users--; }
MISTAKE loses_slots(void) { new_slot()->flags = 0; }
MISTAKE reads_clock(void) { spin_lock(&clock_lock); rounds++; spin_unlock(&clock_lock); }
MISTAKE inverts_order(void) { if (this_cpu() == cpus) { return; } while (!cpus[0].halted || *(volatile u32 *)&process_lock.taken) { spin_hint(); __sync_synchronize(); } spin_lock(&process_lock); while (!*(volatile u32 *)&clock_lock.taken) { continue; } reads_clock(); spin_unlock(&process_lock); }
MISTAKE uses_journal(void) { journal_begin(); journal_commit(); rounds++; }

static void (*const mistakes[])(void) = {
    uses_journal, wakes_under_lock, comes_round, blocks_without_lock, lends_lock, skips_journal,
    keeps_ticket, keeps_lock, enables, forgets_to_disable, is_interrupted,
    uses_flag, skips_flag, operates, ends_twice, uses_slot, loses_slots, inverts_order, counts, also_counts,
};

int sys_sleep(const int args[3])
{
    if (args[0] < 20) {
        mistakes[args[0]]();
        return 0;
    }`;

export const LOCK_MISTAKES: LabVariant = {
  base: "stray-unlock",
  edits: [["kernel/clock.c", "int sys_sleep(const int args[3])\n{", MISTAKES]],
};
