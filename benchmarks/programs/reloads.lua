-- Makes wrk post the file that its argument names, and end its report with a line of JSON.
local threads = {}

function setup(thread)
  table.insert(threads, thread)
end

function init(arguments)
  wrk.method = "POST"
  wrk.body = assert(io.open(arguments[1], "rb")):read("*a")
  answers = {}  -- how many came from each worker
  refusals = 0
end

function response(status, headers, body)
  if status < 200 or status > 299 then
    refusals = refusals + 1
  end
  if body and body:match("^%d+$") then
    answers[body] = (answers[body] or 0) + 1
  end
end

function done(summary)
  local errors, counts = summary.errors, {}
  for worker, count in pairs(threads[1]:get("answers")) do
    table.insert(counts, string.format('"%s": %d', worker, count))
  end
  print(string.format(
    '{"rate": %f, "non-2xx": %d, "connect": %d, "read": %d, "write": %d, "timeout": %d, "answers": {%s}}',
    summary.requests / summary.duration * 1e6, threads[1]:get("refusals"),
    errors.connect, errors.read, errors.write, errors.timeout, table.concat(counts, ", ")))
end
