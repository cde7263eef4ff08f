import { errorToResponse, HyperError, hyper } from "hyper-durable";
// Only the type: neither the class nor dofs is in this Worker's bundle.
import type { Project } from "../store/index.js";

interface Env {
  PROJECTS: DurableObjectNamespace;
}

async function serve(request: Request, env: Env): Promise<Response> {
  const [projectName, ...path] = partsOf(request.url);
  if (!projectName) throw noSuchRoute();
  const project = hyper<Project>(env.PROJECTS).getByName(projectName);
  const name = path.join("/");

  switch (`${request.method} ${name ? "file" : "project"}`) {
    case "GET project":
      return Response.json(await project.summary());
    case "PUT file": {
      const size = await project.upload(name, request.body ?? new Blob([]).stream());
      return Response.json({ name, size });
    }
    case "GET file": {
      const { size, body } = await project.download(name);
      // With a length, a client can tell a download that was cut short from a whole one.
      return new Response(body.pipeThrough(new FixedLengthStream(size)), {
        headers: {
          "Content-Type": "application/octet-stream",
          "X-Content-Type-Options": "nosniff",
        },
      });
    }
    case "DELETE file":
      await project.remove(name);
      return new Response(null, { status: 204 });
    default:
      throw noSuchRoute();
  }
}

function noSuchRoute(): HyperError {
  return new HyperError("Try GET /:project, or GET, PUT or DELETE /:project/:file", {
    status: 404,
  });
}

function partsOf(url: string): string[] {
  try {
    return new URL(url).pathname.slice(1).split("/").map(decodeURIComponent);
  } catch {
    throw new HyperError("The path has a bad % escape. Write % itself as %25", { status: 400 });
  }
}

export default {
  async fetch(request: Request, env: Env): Promise<Response> {
    try {
      return await serve(request, env);
    } catch (error) {
      return errorToResponse(error);
    }
  },
};
