version: 2
steps:
  count:
    each: texts/*.txt
    run: |
      sleep 1   # stands in for real work
      tr -cs '[:alpha:]' '\n' < "$item" | tr '[:upper:]' '[:lower:]' | sort | uniq -c | sort -k1,1nr -k2 > "$out"
    out: build/counts/$stem.txt
  top:
    each: steps.count
    run: head -n 5 "$item" > "$out"
    out: build/top/$stem.txt
  report:
    in: steps.top
    run: tail -n +1 "$@" > "$out"
    out: build/report.txt
