# Builds Lua 5.4. Put this file beside the src/ folder of its source, then: rehit run
version: 2
x-compiler: &compiler
  env: {CFLAGS: -std=gnu99 -O2 -Wall -DLUA_COMPAT_5_3 -DLUA_USE_POSIX}

steps:
  compile:
    <<: *compiler
    each: [src/*.c, "!src/luac.c"]
    # Keyed on the preprocessed text, so a header edit recompiles only the files that it really alters.
    in:
      files: [$item, src/*.h]
      view: gcc $CFLAGS -E -P "$item"
    run: gcc $CFLAGS -c "$item" -o "$out"
    out: build/$stem.o
  link:
    in: steps.compile
    run: gcc -o "$out" "$@" -lm
    out: build/lua
