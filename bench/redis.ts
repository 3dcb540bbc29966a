import { spawn } from "node:child_process"
import { freePort, tempFolder } from "../packages/node/test/support/processes.ts"

/** Starts a Redis without persistence, which ends with this process. Returns its address, or nothing if none is on PATH. */
export const startRedis = async (): Promise<string | undefined> => {
  const port = await freePort()
  const args = ["--bind", "127.0.0.1", "--port", String(port), "--save", "", "--appendonly", "no"]
  const server = spawn("redis-server", args, { cwd: tempFolder(), stdio: ["ignore", "pipe", "inherit"] })
  process.on("exit", () => server.kill("SIGKILL"))
  return new Promise((resolve, reject) => {
    let log = ""
    server.stdout.on("data", (chunk) => {
      if (/ready to accept connections/i.test((log += chunk))) resolve(`127.0.0.1:${port}`)
    })
    server.once("error", (error: NodeJS.ErrnoException) =>
      error.code === "ENOENT" ? resolve(undefined) : reject(error)
    )
    server.once("exit", () => reject(new Error(`redis-server did not start:\n${log}`)))
  })
}
