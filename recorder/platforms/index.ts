import type { Architecture } from "../../arch/architecture.js";
import type { Platform } from "./platform.js";
import { VIRT } from "./riscv/virt.js";
import { PC } from "./x86/pc.js";

const PLATFORMS: Record<string, Platform> = { i386: PC, riscv64: VIRT };

export function platformOf({ name }: Architecture): Platform {
  return PLATFORMS[name];
}
