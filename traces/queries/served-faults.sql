-- The page-table entries that the kernel wrote to serve each page fault.
SELECT f.step, f.pid, f.address, w.function, w.vaddr, w.count, w.new_value, pte_flags(w.new_value) AS entry
FROM page_faults f JOIN pte_writes w ON w.step BETWEEN f.step AND f.return_step AND w.pid IS f.pid
WHERE w.level = 1 AND w.new_value & 1 ORDER BY w.step;
