/**
 * Installs the packages into an empty folder, then type-checks a program there and runs it against memcached: on
 * Node by `import` and by `require`, on Bun and on Deno. The route is `tarballs` by default; `git-npm` and `git-pnpm`
 * install the last commit.
 */
import { execFileSync } from "node:child_process"
import * as Fs from "node:fs"
import * as Path from "node:path"
import { pathToFileURL } from "node:url"
import { provide } from "../packages/node/test/support/binaries.ts"
import { startMemcached, tempFolder } from "../packages/node/test/support/processes.ts"
import { installRuntime, offline } from "./runtimes.ts"

const NAMES = ["core", "node", "testkit"]
const DONE = "the program ran to its end"
const PROGRAM = `
import { BaseClient, type PoolingReadRepair } from "@effect-memcached/core"
import { ForeignCodec } from "@effect-memcached/node"
import * as NodeMemcached from "@effect-memcached/node/NodeMemcached"
import { TestMemcached } from "@effect-memcached/testkit"
import { Effect, Option, Schema } from "effect"
import * as Assert from "node:assert"

const key = \`installed:\${crypto.randomUUID()}\`
const count = BaseClient.BaseClient.use((client) => client.incr(key, 1, { initial: 41 }).pipe(Effect.repeat({ times: 1 })))
const main = async () => {
  for (const layer of [NodeMemcached.layerConfig(), TestMemcached.layer()]) {
    Assert.deepEqual(await Effect.runPromise(Effect.provide(count, layer)), Option.some(42n))
  }
  console.log("${DONE}")
}
// CommonJS has no top-level await.
void main()

Assert.deepEqual(ForeignCodec.php(Schema.Null).encode(null), { value: "N;", flags: 4 })

export const refusedByTheTypes = (replicas: PoolingReadRepair.PoolingReadRepair["Service"]) => [
  // @ts-expect-error Replicas have no CAS.
  replicas.withStrings.checkAndSet,
  // @ts-expect-error A TTL needs a unit.
  replicas.withStrings.set("key", "value", { ttl: 60 }),
  // @ts-expect-error A string is no list of keys.
  replicas.getMany("key")
]
`

const root = Path.join(import.meta.dirname, "..")
const folder = tempFolder()
const run = (command: string, args: ReadonlyArray<string>, cwd = folder): void =>
  void execFileSync(command, args, { cwd, stdio: ["ignore", "inherit", "inherit"] })

/** Each map must lead to a source file that is installed too. */
const checkMaps = (name: string): void => {
  const dist = Path.join(folder, "node_modules/@effect-memcached", name, "dist")
  const files = Fs.globSync(["**/*.js", "**/*.d.ts"], { cwd: dist }).map((file) => Path.join(dist, file))
  if (files.length === 0) throw new Error(`${dist} is empty`)
  for (const file of files) {
    const { sources } = JSON.parse(Fs.readFileSync(`${file}.map`, "utf8")) as { sources: ReadonlyArray<string> }
    for (const source of sources) Fs.accessSync(Path.join(Path.dirname(file), source))
  }
}

const others = ["effect@4.2", "@types/node@24"]
const url = `git+${pathToFileURL(root)}`
const routes: Record<string, () => void> = {
  tarballs: () => {
    run(
      "npx",
      ["-y", "pnpm@12", "--filter", "./packages/*", "--reporter=silent", "pack", "--pack-destination", folder],
      root
    )
    const tarballs = Fs.globSync(Path.join(folder, "*.tgz"))
    for (const tarball of tarballs)
      run(Path.join(import.meta.dirname, "node_modules/.bin/publint"), ["--strict", tarball])
    run("npm", ["install", ...others, ...tarballs])
  },
  // npm installs no dependencies of a `file:` package inside another, so the root's package.json repeats core's.
  "git-npm": () => run("npm", ["install", ...others, url]),
  "git-pnpm": () => {
    const allowed = NAMES.map((name) => `  "@effect-memcached/${name}@${url}": true\n`).join("")
    Fs.writeFileSync(Path.join(folder, "pnpm-workspace.yaml"), `allowBuilds:\n${allowed}`)
    run("npx", ["-y", "pnpm@12", "add", ...others, ...NAMES.map((name) => `${url}#path:/packages/${name}`)])
  }
}

const route = process.argv[2] ?? "tarballs"
const install = routes[route]
if (install === undefined) throw new Error(`The routes are: ${Object.keys(routes).join(", ")}`)
const advice = provide(["memcached"])
if (advice !== undefined) throw new Error(`To check the packages, ${advice}.`)

Fs.writeFileSync(Path.join(folder, "package.json"), JSON.stringify({ private: true, type: "module" }))
Fs.writeFileSync(Path.join(folder, "main.ts"), PROGRAM)
Fs.writeFileSync(Path.join(folder, "main.cts"), PROGRAM)
install()
NAMES.forEach(checkMaps)
run("tsc", ["--strict", "--skipLibCheck", "--module", "nodenext", "--types", "node", "main.ts", "main.cts"])

const server = await startMemcached()
const env = { ...process.env, ...offline, MEMCACHED_SERVERS: server.address }
const runtimes = {
  "Node, by import": ["node", "main.js"],
  "Node, by require": ["node", "main.cjs"],
  Bun: [installRuntime("bun@1.5.0"), "--no-install", "main.js"],
  Deno: [
    installRuntime("deno@2.9.6"),
    "run",
    "--cached-only",
    "--allow-env",
    `--allow-net=${server.address}`,
    "main.js"
  ]
} as const
for (const [name, [command, ...args]] of Object.entries(runtimes)) {
  const output = execFileSync(command, args, { cwd: folder, env, encoding: "utf8", timeout: 60_000 })
  // A runtime that sees nothing left to wait for exits early, and with success.
  if (!output.includes(DONE)) throw new Error(`${name}: the program stopped before its end.\n${output}`)
  console.log(`${name}: ${DONE}`)
}
await server.stop()
console.log(`The packages install and work by the route "${route}"`)
