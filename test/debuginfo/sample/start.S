# A Multiboot entry, so that QEMU can run the sample under gdb.
#define MULTIBOOT_MAGIC 0x1badb002

  .text
  .align 4
header:
  .long MULTIBOOT_MAGIC, 0, -MULTIBOOT_MAGIC

  .globl start
start:
  mov $stack_top, %esp
  mov %esp, %ebp
  call main
finished:
  jmp finished

  .data
bare_word:
  .long 0x1234
  .bss
  .align 16
  .space 512
stack_top:
  .space 16
  .section .note.GNU-stack, "", @progbits
