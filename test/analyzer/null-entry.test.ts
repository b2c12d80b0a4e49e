import { describe, expect, it } from "vitest";
import { buildLab, cannotBuildLab } from "../support/lab.js";
import { recordFolder } from "../support/recordings.js";
import { explainTrace } from "./scoring.js";

describe.skipIf(cannotBuildLab)(
  "a fault handler that reads an entry through a null pointer",
  { timeout: 120_000 },
  () => {
    it("is blamed for the kill that follows, although the trap came before the read", async () => {
      const folder = buildLab({
        base: "null-entry",
        edits: [["bugs/null-entry/fault.c", 'panic("serve_page_fault: page is present");', "return false;"]],
      });
      const { trace, outcome } = await recordFolder(folder, ["shrink 1100"]);
      expect(outcome).toBe("killed");
      const { findings } = await explainTrace(trace);
      expect(findings).toHaveLength(1);
      const [{ kind, story }] = findings;
      expect(kind).toBe("unmapped-access");
      expect(story.slice(-2)).toMatchObject([
        { text: expect.stringContaining("null pointer"), site: { function: "serve_page_fault" } },
        { role: "symptom", text: "The kernel killed the process." },
      ]);
    });
  },
);
