import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const ROOT = fileURLToPath(new URL(".", import.meta.url)).replace(/[^\w/]/g, "\\$&");
const ENGINE_SOURCE = new RegExp(`^${ROOT}(base|emulator|debuginfo|arch|recorder|replay|analyzer)/`);

export default defineConfig({
  test: {
    include: ["test/**/*.test.{ts,tsx}"],
    setupFiles: ["test/support/setup.ts"],
    // Left to itself, vitest keeps a core free, which on two is half the machine.
    maxWorkers: "100%",
    // Vitest turns every imported constant into a getter, which makes the emulator several times slower. Node loads it.
    server: { deps: { external: [ENGINE_SOURCE] } },
    poolOptions: { forks: { execArgv: ["--import", "tsx"] } },
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});
