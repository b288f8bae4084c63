# A change to a method's body in Greeting recompiles no project that depends on it, and still reruns the checks.
version: 2
x-dotnet: &dotnet
  env: {DOTNET_NOLOGO: 1, DOTNET_CLI_TELEMETRY_OPTOUT: 1}
  pass: DOTNET_ROOT

steps:
  greeting:
    <<: *dotnet
    in: [Greeting, Directory.Build.props, {view: dotnet --version}]
    run: dotnet build Greeting --disable-build-servers -v q -o build/Greeting
    out: [build/Greeting/Greeting.dll, build/Greeting/ref/Greeting.dll]
  checks:
    <<: *dotnet
    in:
      - Checks
      - Directory.Build.props
      - view: dotnet --version
      # The reference assembly has the library's signatures and none of its code, which is all that a compiler reads.
      - files: steps.greeting
        view: cat build/Greeting/ref/Greeting.dll
    run: dotnet build Checks --disable-build-servers -v q -o build/Checks
    out: [build/Checks/Checks.dll, build/Checks/Checks.runtimeconfig.json]
  test:
    <<: *dotnet
    in: [steps.greeting, steps.checks]
    run: |
      both=$(mktemp -d); trap 'rm -r "$both"' EXIT
      cp build/Greeting/Greeting.dll build/Checks/Checks.* "$both"
      dotnet "$both/Checks.dll"
