# Try: rehit run; add a log line to summarize.sh; rehit why; rehit same summary --note "only logging"; rehit run
version: 2
steps:
  summary:
    each: docs/*.txt
    pass: DELAY
    trace: [root, "!calls.log"]
    run: ./summarize.sh "$item" > "$out"
    out: build/summaries/$stem.txt
  digest:
    in: steps.summary
    run: printf '%s\0' "$@" | xargs -0 cat > "$out"
    out: build/digest.txt
