// The API's reference, drawn from its OpenAPI schema.

import { badge, card, el, errorNote, fill, table } from "./dom.js";

const main = document.querySelector("main");

/** The schema's texts use only paragraphs and `code`. */
const inline = (text = "") => text.split("`").map((part, at) => (at % 2 ? el("code", {}, part) : part));
const paragraphs = (text = "") => text.split("\n\n").map((each) => each && el("p", {}, inline(each)));

function typeOf(schema) {
  if (schema.$ref) {
    const name = schema.$ref.split("/").at(-1);
    return el("a", { href: `#${name}` }, name);
  }
  if (schema.anyOf) return schema.anyOf.map((each, at) => [at > 0 && " or ", typeOf(each)]);
  if (schema.enum) return schema.enum.join(" | ");
  if (schema.items) return ["list of ", typeOf(schema.items)];
  return schema.format ?? schema.type ?? "any";
}

function fieldTable(fields) {
  const row = ({ name, schema, description = schema.description, required, in: where }) => {
    const { minimum, maximum } = schema.anyOf?.[0] ?? schema;
    const remark = (label, value) =>
      value !== undefined && value !== null && [` ${label} `, el("code", {}, JSON.stringify(value)), "."];
    return [
      [el("code", {}, name), el("span", { class: "hint" }, where && ` ${where}`, required && " required")],
      [typeOf(schema), maximum !== undefined && `, ${minimum} to ${maximum}`],
      [inline(description), remark("Default:", schema.default), remark("Example:", schema.examples?.[0])],
    ];
  };
  return fields.length > 0 && table(["Name", "Type", "Meaning"], fields.map(row));
}

function answerTable(responses) {
  const body = ([type, { schema }]) => el("div", {}, schema.$ref ? typeOf(schema) : type);
  const header = ([name, { description }]) => el("div", {}, el("code", {}, name), " ", inline(description));
  const row = ([status, { description, content = {}, headers = {} }]) => [
    status,
    Object.entries(content).map(body),
    [inline(description), status === "200" && Object.entries(headers).map(header)],
  ];
  return table(["Status", "Body", "Meaning"], Object.entries(responses).map(row));
}

function route({ method, path, summary, description, parameters = [], requestBody, responses }) {
  const body = requestBody?.content["application/json"];
  const example = (each) => [el("h3", {}, each.summary), el("pre", {}, JSON.stringify(each.value))];
  return el("details", {},
    el("summary", {}, badge(method.toUpperCase(), "running"), " ", el("code", {}, path), " ", el("span", { class: "hint" }, summary)),
    el("div", { class: "stack" },
      paragraphs(description),
      fieldTable(parameters),
      body && [el("p", {}, "The body is a ", typeOf(body.schema), "."), Object.values(body.examples ?? {}).map(example)],
      answerTable(responses)));
}

function model([name, schema]) {
  const fields = Object.entries(schema.properties ?? {}).map(([key, value]) => ({ name: key, schema: value }));
  return el("details", { id: name },
    el("summary", {}, el("code", {}, name)),
    el("div", { class: "stack" }, paragraphs(schema.description), schema.enum && el("p", {}, typeOf(schema)), fieldTable(fields)));
}

function reference({ info, tags, paths, components }) {
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ method, path, ...operation })));
  const section = ({ name, description }) =>
    card(el("h2", {}, name), paragraphs(description), routes.filter((each) => each.tags?.includes(name)).map(route));
  return [
    el("h1", {}, `${info.title} API`, " ", el("span", { class: "hint" }, info.version)),
    card(paragraphs(info.description), el("p", {}, "Generate a client from ", el("a", { href: "openapi.json" }, "openapi.json"), ".")),
    tags.map(section),
    card(el("h2", {}, "Models"), Object.entries(components.schemas).map(model)),
  ];
}

function openLinkedModel() {
  const linked = document.getElementById(location.hash.slice(1));
  linked?.setAttribute("open", "");
  linked?.scrollIntoView();
}

try {
  fill(main, reference(await (await fetch("openapi.json")).json()));
  addEventListener("hashchange", openLinkedModel);
  openLinkedModel();
} catch (error) {
  fill(main, errorNote(error));
}
