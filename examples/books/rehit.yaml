# Put any plain-text books in books/, then: rehit run
version: 2
steps:
  count:
    each: books/*.txt
    run: tr -cs '[:alpha:]' '\n' < "$item" | tr '[:upper:]' '[:lower:]' | sed '/^$/d' | sort | uniq -c | sort -k1,1nr -k2 > "$out"
    out: build/counts/$stem.txt
  top:
    each: steps.count
    run: head -n 10 "$item" > "$out"
    out: build/top/$stem.txt
  join:
    in: steps.top
    run: tail -n +1 "$@" > "$out"
    out: build/report.txt
