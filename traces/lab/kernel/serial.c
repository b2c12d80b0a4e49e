// The 16550 UART.
#include "kernel.h"

enum {
    UART_DATA = SERIAL_PORT,
    UART_INTERRUPTS,
    UART_FIFO,
    UART_LINE_CONTROL,
    UART_MODEM_CONTROL,
    UART_LINE_STATUS,
};

#define EIGHT_DATA_BITS 0x03
#define IRQ_LINE_CONNECTED 0x08
#define INTERRUPT_ON_RECEIVE 0x01
#define STATUS_RECEIVED 0x01
#define STATUS_CAN_SEND 0x20

void serial_init(void)
{
    route_irq(SERIAL_IRQ, VECTOR_SERIAL);
    port_write(UART_LINE_CONTROL, EIGHT_DATA_BITS);
    port_write(UART_MODEM_CONTROL, IRQ_LINE_CONNECTED);
    port_write(UART_INTERRUPTS, INTERRUPT_ON_RECEIVE);
}

void serial_send(char byte)
{
    while (!(port_read(UART_LINE_STATUS) & STATUS_CAN_SEND))
        spin_hint();
    port_write(UART_DATA, byte);
}

int serial_receive(void)
{
    return port_read(UART_LINE_STATUS) & STATUS_RECEIVED ? port_read(UART_DATA) : -1;
}
