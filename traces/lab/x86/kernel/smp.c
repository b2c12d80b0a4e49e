// Finds the other CPUs in the firmware's MultiProcessor table, and starts them.
#include "kernel.h"

#define BIOS_START 0xf0000
#define BIOS_END 0x100000
#define ANCHOR_SIZE 16
#define TABLE_HEADER_SIZE 44
#define ENTRY_PROCESSOR 0
#define PROCESSOR_ENABLED 0x1

struct processor_entry {
    u8 type, apic_id, apic_version, flags;
    u32 details[4];
};

extern char trampoline[], trampoline_end[];
extern void (*boot_function)(void);
extern char *boot_stack_top;

static char idle_stacks[MAX_CPUS][BOOT_STACK_SIZE] __attribute__((aligned(16)));

static bool is_anchor(const char *bytes)
{
    if (!starts_with(bytes, "_MP_"))
        return false;
    u8 checksum = 0;
    for (int i = 0; i < ANCHOR_SIZE; i++)
        checksum += bytes[i];
    return checksum == 0;
}

// The table is sorted by type, and processors come first.
static const struct processor_entry *first_processor(void)
{
    for (u32 address = BIOS_START; address < BIOS_END; address += ANCHOR_SIZE) {
        const u32 *anchor = VIRTUAL(address);
        if (is_anchor((const char *)anchor) && anchor[1] != 0 && anchor[1] < RAM_SIZE)
            return VIRTUAL(anchor[1] + TABLE_HEADER_SIZE);
    }
    return NULL;
}

static _Noreturn void secondary_main(void)
{
    write_cr3(PHYSICAL(kernel_directory));
    descriptor_tables_load(apic_id());
    apic_init();
    this_cpu()->online = true;
    idle();
}

void start_other_cpus(void)
{
    memcpy(VIRTUAL(TRAMPOLINE), trampoline, trampoline_end - trampoline);
    boot_function = secondary_main;

    for (const struct processor_entry *entry = first_processor(); entry && entry->type == ENTRY_PROCESSOR; entry++) {
        u32 id = entry->apic_id;
        if (!(entry->flags & PROCESSOR_ENABLED) || id >= MAX_CPUS || cpus[id].online)
            continue;
        boot_stack_top = idle_stacks[id] + BOOT_STACK_SIZE;
        apic_start_cpu(id, TRAMPOLINE);
        while (!cpus[id].online)
            spin_hint();
    }
}
