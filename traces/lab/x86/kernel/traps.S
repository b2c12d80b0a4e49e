// Into the kernel, out of it, and from one kernel stack to another.
#include "layout.h"

// One bit for each exception that comes with an error code: 8, 10 to 14, and 17.
#define WITH_ERROR_CODE 0x27d00

.macro function name
    .globl \name
    .type \name, @function
\name:
.endm

    .text
    .balign TRAP_STUB_SIZE
function trap_stubs
    .set vector, 0
    .rept VECTOR_COUNT
    .if vector >= 32
    push $0
    .elseif (WITH_ERROR_CODE >> vector) & 1 == 0
    push $0
    .endif
    push $vector
    jmp trap_entry
    .balign TRAP_STUB_SIZE, 0xcc
    .set vector, vector + 1
    .endr
    .size trap_stubs, . - trap_stubs

// Completes a struct trap_frame and hands it to trap().
function trap_entry
    .irp register, es, ds, ebp, edi, esi, edx, ecx, ebx, eax
    push %\register
    .endr
    mov $KERNEL_DATA, %ecx
    mov %ecx, %ds
    mov %ecx, %es
    cld
    push %esp
    call trap
    pop %ecx
    .size trap_entry, . - trap_entry

function trap_return
    .irp register, eax, ebx, ecx, edx, esi, edi, ebp, ds, es
    pop %\register
    .endr
    lea 8(%esp), %esp // the vector and the error code
    iret
    .size trap_return, . - trap_return

// void switch_stacks(void **save, void *resume)
function switch_stacks
    push %ebp
    mov %esp, %ebp
    .irp register, edi, esi, ebx
    push %\register
    .endr
    mov 8(%ebp), %ecx
    mov %esp, (%ecx)
    mov 12(%ebp), %esp
    .irp register, ebx, esi, edi, ebp
    pop %\register
    .endr
    ret
    .size switch_stacks, . - switch_stacks
