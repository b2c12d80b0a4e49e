import type { Bus } from "../../devices/bus.js";
import { UART_REGISTERS, type Uart } from "../../devices/uart.js";

export const COM1_PORT = 0x3f8;

export function attachAsCom1(bus: Bus, uart: Uart): void {
  bus.attachPorts(COM1_PORT, UART_REGISTERS, {
    read: (port) => uart.readRegister(port - COM1_PORT),
    write: (port, value) => uart.writeRegister(port - COM1_PORT, value),
  });
}
