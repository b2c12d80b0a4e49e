// The 16550 UART at COM1.
#include "kernel.h"

enum {
    COM1_DATA = 0x3f8,
    COM1_INTERRUPTS,
    COM1_FIFO,
    COM1_LINE_CONTROL,
    COM1_MODEM_CONTROL,
    COM1_LINE_STATUS,
};

#define EIGHT_DATA_BITS 0x03
#define IRQ_LINE_CONNECTED 0x08
#define INTERRUPT_ON_RECEIVE 0x01
#define STATUS_RECEIVED 0x01
#define STATUS_CAN_SEND 0x20

void serial_init(void)
{
    route_irq(SERIAL_IRQ, VECTOR_SERIAL);
    port_write(COM1_LINE_CONTROL, EIGHT_DATA_BITS);
    port_write(COM1_MODEM_CONTROL, IRQ_LINE_CONNECTED);
    port_write(COM1_INTERRUPTS, INTERRUPT_ON_RECEIVE);
}

void serial_send(char byte)
{
    while (!(port_read(COM1_LINE_STATUS) & STATUS_CAN_SEND))
        spin_hint();
    port_write(COM1_DATA, byte);
}

int serial_receive(void)
{
    return port_read(COM1_LINE_STATUS) & STATUS_RECEIVED ? port_read(COM1_DATA) : -1;
}
