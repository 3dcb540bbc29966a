import { availableParallelism } from "node:os"
import { defineConfig } from "vitest/config"

/** The test files that start no server. */
const unit = [
  "packages/{core,testkit}/test/**/*.test.ts",
  "packages/node/test/configuration/*.test.ts",
  "packages/node/test/**/{bytes,foreignParsers,md5,placement}.test.ts",
  "examples/test/http.test.ts"
]

export default defineConfig({
  ssr: { resolve: { conditions: ["effect-memcached-source"] } },
  test: {
    // Tests on real servers mostly wait, so a small machine takes more workers than it has cores.
    maxWorkers: Math.max(4, availableParallelism()),
    // Room for every target of the contract suite at once.
    maxConcurrency: 10,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    setupFiles: "packages/node/test/support/noResolver.ts",
    silent: "passed-only",
    projects: [
      // Loading Effect afresh for each file would take longer than these tests do.
      { extends: true, test: { name: "unit", include: unit, isolate: false } },
      {
        extends: true,
        test: {
          name: "integration",
          include: ["packages/*/test/**/*.test.ts", "examples/**/*.test.ts"],
          exclude: ["**/node_modules/**", "**/.cache/**", ...unit],
          globalSetup: "packages/node/test/support/setup.ts"
        }
      }
    ]
  }
})
