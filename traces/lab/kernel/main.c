#include "kernel.h"

static _Noreturn void kernel_main(void)
{
    memory_init();
#ifdef __i386__
    descriptor_tables_init();
    descriptor_tables_load(apic_id());
    apic_init();
#else
    hart_init();
    virtio_init();
#endif
    serial_init();

    for (char *frame = kernel_end; RAM_OFFSET(frame) < RAM_SIZE; frame += PAGE_SIZE)
        frame_free(frame);

    fs_init();
    this_cpu()->online = true;
    start_other_cpus();
    start_init();
    idle();
}

static char first_stack[BOOT_STACK_SIZE] __attribute__((aligned(16)));

// The first CPU runs this function on this stack. On x86, start_other_cpus changes both for each further CPU.
void (*boot_function)(void) = kernel_main;
char *boot_stack_top = first_stack + BOOT_STACK_SIZE;
