import { once } from "node:events"
import * as Http from "node:http"
import type { AddressInfo } from "node:net"
import type { Data } from "../data.ts"
import type { Driver } from "../meter.ts"

/** Answers each request with the next key's value, and returns the port. */
export const serve = async (driver: Driver, data: Data, onServed: () => void): Promise<number> => {
  let next = 0
  const server = Http.createServer((_, response) => {
    const index = next++ % data.keys.length
    driver.get(index, (value) => {
      data.check(index, value)
      onServed()
      response.end(value)
    })
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  return (server.address() as AddressInfo).port
}
