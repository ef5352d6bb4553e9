import { PermanentError, definePlugin } from "./sandmill/index.js";

export default definePlugin({
  version: "0.1.0",
  executors: {
    main: {
      description: "Greets someone by name",
      payloadSchema: { type: "object", properties: { name: { type: "string" } } },
      run(task) {
        const { name = "world" } = task.json();
        if (!name.trim()) throw new PermanentError("the name is empty");
        return { greeting: `Hello, ${name}!` };
      },
    },
  },
});
