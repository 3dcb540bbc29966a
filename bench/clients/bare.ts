import { once } from "node:events"
import * as Net from "node:net"
import type { Data } from "../data.ts"
import type { Driver } from "../meter.ts"
import type { Job } from "../workloads.ts"

/** An upper bound for any client: it sends prebuilt bytes, and counts replies by their length without parsing them. */
export const connect = async ({ servers, workload }: Job, data: Data): Promise<Driver> => {
  const { inFlight, operation, size } = workload
  const store = (index: number): string => `ms ${data.keys[index]} ${size}\r\n${String(data.values[index])}\r\n`
  const read = (index: number): string => `mg ${data.keys[index]} v\r\n`
  const commandsPerCall = operation === "batch" ? data.batches[0]!.length : 1
  const callBytes = commandsPerCall * (operation === "set" ? "HD\r\n".length : `VA ${size}\r\n`.length + size + 2)

  const connections = await Promise.all(
    servers.map(async (server, position) => {
      const [host, port] = server.split(":")
      const state = { calls: Math.floor((inFlight + position) / servers.length), onBytes: (_bytes: number): void => {} }
      const callback = (bytes: number): boolean => {
        state.onBytes(bytes)
        return true
      }
      const socket = Net.connect({
        host: host!,
        port: Number(port),
        noDelay: true,
        onread: { buffer: Buffer.alloc(128 * 1024), callback }
      })
      await once(socket, "connect")
      let unanswered = data.keys.length * "HD\r\n".length
      socket.write(data.keys.map((_, index) => store(index)).join(""))
      await new Promise<void>((resolve) => (state.onBytes = (bytes) => void ((unanswered -= bytes) === 0 && resolve())))
      const commands = Array.from({ length: state.calls * commandsPerCall }, (_, index) =>
        (operation === "set" ? store : read)(index % data.keys.length)
      )
      return { state, socket, requests: Buffer.from(commands.join("")) }
    })
  )

  return {
    run: async (meter) => {
      const run = ({ state, requests, socket }: (typeof connections)[number], finished: () => void): void => {
        const begun: Array<number> = []
        let received = 0
        const send = (calls: number): void => {
          for (let i = 0; i < calls; i++) begun.push(meter.begin())
          socket.write(requests.subarray(0, (requests.length / state.calls) * calls))
        }
        state.onBytes = (bytes) => {
          const answered = Math.floor((received += bytes) / callBytes)
          received %= callBytes
          for (const time of begun.splice(0, answered)) meter.end(time)
          if (answered > 0 && !meter.isOver) send(answered)
          if (begun.length === 0) finished()
        }
        send(state.calls)
      }
      await Promise.all(connections.map((each) => new Promise<void>((resolve) => run(each, resolve))))
    },
    get: () => {
      throw new Error("The bare socket does not read values")
    },
    verify: () => Promise.resolve()
  }
}
