import { type ChildProcess, execFileSync, spawn } from "node:child_process"
import { once } from "node:events"
import * as Fs from "node:fs"
import * as Net from "node:net"
import * as Os from "node:os"
import * as Path from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { environment, find, memcachedHelp, type Program } from "./binaries.ts"

const running = new Set<ChildProcess>()
const folders = new Set<string>()

export const stopAll = (): void => {
  for (const child of running) child.kill("SIGKILL")
  for (const folder of folders) Fs.rmSync(folder, { recursive: true, force: true })
}
process.on("exit", stopAll)

export const tempFolder = (): string => {
  const folder = Fs.mkdtempSync(Path.join(Os.tmpdir(), "effect-memcached-"))
  folders.add(folder)
  return folder
}

/** Each test worker counts through ports of its own, so that servers which start at once never pick the same. */
const PORTS_PER_WORKER = 1000
const FIRST_PORT = 12_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 20) * PORTS_PER_WORKER
let nextPort = Math.floor(Math.random() * PORTS_PER_WORKER)

/** Below the range that the system hands out by itself, so that nobody takes the port while its server is down. */
export const freePort = async (): Promise<number> => {
  while (true) {
    const port = FIRST_PORT + (nextPort++ % PORTS_PER_WORKER)
    const server = Net.createServer().listen(port, "127.0.0.1")
    const isFree = await once(server, "listening").then(
      () => true,
      () => false
    )
    await new Promise((resolve) => server.close(resolve))
    if (isFree) return port
  }
}

const accepts = async (target: Net.NetConnectOpts): Promise<boolean> => {
  const socket = Net.connect(target)
  return once(socket, "connect")
    .then(
      () => true,
      () => false
    )
    .finally(() => socket.destroy())
}

export const runTool = (program: Program, args: ReadonlyArray<string>, input = ""): void =>
  void execFileSync(find(program)!, args, { input, env: environment(), stdio: "pipe" })

export interface ServerProcess {
  /** As the client's `servers` option takes it. */
  readonly address: string
  readonly port: number
  start(): Promise<void>
  stop(): Promise<void>
  freeze(): void
  thaw(): void
}

const launch = async (
  program: Program,
  args: ReadonlyArray<string>,
  at: number | string,
  env: NodeJS.ProcessEnv = {}
): Promise<ServerProcess> => {
  let child: ChildProcess | undefined
  const server: ServerProcess = {
    address: typeof at === "string" ? at : `127.0.0.1:${at}`,
    port: Number(at),
    start: async () => {
      const started = spawn(find(program)!, args, { env: { ...environment(), ...env }, stdio: "ignore" })
      running.add((child = started))
      started.once("exit", () => running.delete(started))
      for (
        let tries = 0;
        !(await accepts(typeof at === "string" ? { path: at } : { host: "127.0.0.1", port: at }));
        tries++
      ) {
        if (tries > 1000 || started.exitCode !== null) throw new Error(`${program} ${args.join(" ")} did not start`)
        await sleep(10)
      }
    },
    stop: async () => {
      if (child === undefined || !running.has(child)) return
      child.kill("SIGKILL")
      await once(child, "exit")
    },
    freeze: () => {
      child!.kill("SIGSTOP")
      // The signal takes a moment to reach every thread, and a test counts on the very next command going unanswered.
      const threads = Fs.globSync(`/proc/${child!.pid}/task/*/stat`)
      do Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, threads.length > 0 ? 1 : 50)
      while (threads.some((file) => !Fs.readFileSync(file, "utf8").includes(") T ")))
    },
    thaw: () => void child?.kill("SIGCONT")
  }
  await server.start()
  return server
}

export const startMemcached = async (
  args: ReadonlyArray<string> = [],
  options: { readonly env?: NodeJS.ProcessEnv; readonly path?: string } = {}
): Promise<ServerProcess> => {
  const at = options.path ?? (await freePort())
  const listen = typeof at === "string" ? ["-s", at] : ["-l", "127.0.0.1", "-p", String(at)]
  const user = process.getuid?.() === 0 ? ["-u", "root"] : []
  return launch("memcached", [...listen, ...user, "-U", "0", "-t", "1", ...args], at, options.env)
}

export const isMemcachedBefore = (version: string): boolean =>
  (/^memcached (\S+)/.exec(memcachedHelp())?.[1] ?? version).localeCompare(version, "en", { numeric: true }) < 0

/** An item size of 64 KiB. It needs smaller chunks too, whose size is in bytes before 1.6.24 and in kilobytes since. */
export const smallItemArgs = (): Array<string> => {
  const isInBytes = isMemcachedBefore("1.6.24")
  return ["-I", "64k", "-o", `slab_chunk_max=${isInBytes ? 32_768 : 32}`]
}

/** Few builds have the proxy. */
export const hasBuiltInProxy = (): boolean => /proxy_arg/.test(memcachedHelp())

export const startBuiltInProxy = (backends: ReadonlyArray<ServerProcess>): Promise<ServerProcess> => {
  const file = Path.join(tempFolder(), "routes.lua")
  const addresses = backends.map(({ address }) => `"${address}"`).join(", ")
  Fs.writeFileSync(
    file,
    `pools{ main = { backends = {${addresses}} } }\nroutes{ default = route_direct{ child = "main" } }\n`
  )
  return startMemcached(["-o", `proxy_config=routelib,proxy_arg=${file}`])
}

export const startTwemproxy = async (backends: ReadonlyArray<ServerProcess>): Promise<ServerProcess> => {
  const port = await freePort()
  const file = Path.join(tempFolder(), "nutcracker.yml")
  const servers = backends.map(({ address }) => `    - ${address}:1\n`).join("")
  Fs.writeFileSync(
    file,
    `pool:\n  listen: 127.0.0.1:${port}\n  hash: fnv1a_64\n  distribution: ketama\n  servers:\n${servers}`
  )
  return launch(
    "nutcracker",
    ["-c", file, "-o", `${file}.log`, "-a", "127.0.0.1", "-s", String(await freePort())],
    port
  )
}

/** Takes plain connections, and adds TLS on the way to the backend. */
export const startStunnel = async (backend: ServerProcess): Promise<ServerProcess> => {
  const port = await freePort()
  const file = Path.join(tempFolder(), "stunnel.conf")
  const service = `[memcached]\nclient = yes\naccept = 127.0.0.1:${port}\nconnect = ${backend.address}\n`
  Fs.writeFileSync(file, `foreground = yes\nsyslog = no\npid =\n${service}`)
  return launch("stunnel4", [file], port)
}

export interface Certificate {
  readonly certFile: string
  readonly keyFile: string
  readonly cert: string
  readonly key: string
}

/** Self-signed, so it is its own authority. */
export const makeCertificate = (names = "DNS:localhost,IP:127.0.0.1"): Certificate => {
  const folder = tempFolder()
  const [certFile, keyFile] = [Path.join(folder, "cert.pem"), Path.join(folder, "key.pem")]
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=${Path.basename(folder)}`
  runTool("openssl", [
    ...request.split(" "),
    "-addext",
    `subjectAltName=${names}`,
    // Deno 2.5 refuses an authority's certificate as a server's.
    "-addext",
    "basicConstraints=critical,CA:FALSE",
    "-keyout",
    keyFile,
    "-out",
    certFile
  ])
  return { certFile, keyFile, cert: Fs.readFileSync(certFile, "utf8"), key: Fs.readFileSync(keyFile, "utf8") }
}

export const tlsArgs = ({ certFile, keyFile }: Certificate): Array<string> => [
  "-Z",
  "-o",
  `ssl_chain_cert=${certFile},ssl_key=${keyFile}`
]
