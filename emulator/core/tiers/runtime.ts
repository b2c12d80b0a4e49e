import type { Imports, WasmFunction } from "../wasm/assembler.js";

/** What all translations share. */
export interface Runtime {
  /**
   * What one more translation imports. The shared routines come in a table, because V8 compiles a wrapper for each type of
   * function that a module imports. The table is its own, because a table keeps alive every module that has imported it.
   */
  imports(): Imports;
  dispatch(mode: number): number;
}

export function runtimeOf(
  memory: WebAssembly.Memory,
  dispatch: WasmFunction,
  routines: readonly WasmFunction[],
): Runtime {
  const imports = (): Imports => {
    const table = new WebAssembly.Table({ element: "anyfunc", initial: routines.length });
    for (let index = 0; index < routines.length; index++) table.set(index, routines[index]);
    return { memory, tables: [table], functions: [] };
  };
  return { imports, dispatch };
}
