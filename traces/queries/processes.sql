-- Every program that each process ran, with its system calls and page faults counted.
SELECT pid, parent, program, first_step, last_step,
  (SELECT count(*) FROM syscalls s WHERE s.pid IS p.pid AND s.step BETWEEN p.first_step AND p.last_step) AS syscalls,
  (SELECT count(*) FROM page_faults f WHERE f.pid IS p.pid AND f.step BETWEEN p.first_step AND p.last_step) AS faults
FROM processes p ORDER BY first_step;
