#include "kernel.h"

static _Noreturn void kernel_main(void)
{
    memory_init();
    descriptor_tables_init();
    descriptor_tables_load(apic_id());
    apic_init();
    serial_init();

    for (char *frame = kernel_end; PHYSICAL(frame) < RAM_SIZE; frame += PAGE_SIZE)
        frame_free(frame);

    fs_init();
    this_cpu()->online = true;
    start_other_cpus();
    start_init();
    idle();
}

static char first_stack[BOOT_STACK_SIZE] __attribute__((aligned(16)));

// boot_entry calls this function on this stack. start_other_cpus changes both for each further CPU.
void (*boot_function)(void) = kernel_main;
char *boot_stack_top = first_stack + BOOT_STACK_SIZE;
