import { PAGE_SIZE } from "../../../emulator/core/types.js";
import type { TableFunction } from "../definition.js";

export const mappings: TableFunction = {
  name: "mappings",
  parameters: ["step", "root?"],
  description: "the pages of the address space that is current at a step, or of the directory at root",
  columns: ["vaddr", "paddr", "flags"],
  rows(given, context) {
    const view = context.at(given.step(0)).view();
    const root = given.has(1) ? Math.floor(given.address(1) / PAGE_SIZE) * PAGE_SIZE : (view.userRoot ?? view.root);
    return Array.from(view.mappings(root), ({ virtual, physical, flags }) => [virtual, physical, flags]);
  },
};
