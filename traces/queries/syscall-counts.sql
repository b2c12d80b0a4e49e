-- How often each system call was made, how often it failed, and how many steps it took.
SELECT name, count(*) AS calls, sum(result IS -1) AS failed, sum(return_step IS NULL) AS never_returned,
  CAST(avg(return_step - step) AS INTEGER) AS mean_steps
FROM syscalls GROUP BY number ORDER BY calls DESC, number;
