-- Each sbrk: how much was asked for, and how many pages the kernel mapped during the call.
SELECT step, pid, program(pid, step) AS program, arg0 AS bytes, hex(result) AS old_end,
  (SELECT coalesce(sum(count), 0) FROM pte_writes w
   WHERE w.pid = s.pid AND w.step BETWEEN s.step AND s.return_step AND level = 1 AND new_value & 1) AS pages_mapped
FROM syscalls s WHERE name = 'sbrk' ORDER BY step;
