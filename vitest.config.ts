import { defineConfig } from "vitest/config"

export default defineConfig({
  ssr: { resolve: { conditions: ["effect-memcached-source"] } },
  test: {
    include: ["packages/*/test/**/*.test.ts", "examples/**/*.test.ts"],
    globalSetup: "packages/node/test/support/setup.ts",
    testTimeout: 60_000,
    hookTimeout: 60_000,
    silent: "passed-only"
  }
})
