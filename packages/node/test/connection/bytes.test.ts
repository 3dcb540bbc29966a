import { assert, it } from "@effect/vitest"
import { vi } from "vitest"

it("small values are read where markAsUntransferable is a stub that throws", async () => {
  const stub = vi.spyOn(process.getBuiltinModule("worker_threads"), "markAsUntransferable").mockImplementation(() => {
    throw new Error("not implemented")
  })
  // Another test file may have loaded the module already.
  vi.resetModules()
  const { allocate } = (await import("../../src/internal/sockets/bytes.ts")).nodeBytes
  for (let count = 0; count < 100; count++) assert.lengthOf(allocate(100), 100)
  assert.lengthOf(stub.mock.calls, 1)
  stub.mockRestore()
})
