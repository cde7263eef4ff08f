// What the inspector's page asks of an object. All of it is JSON, and needs none of the platform's types.

/** One value, in a line. */
export interface Summary {
  type: string;
  text: string;
  /** It has children. */
  opens: boolean;
}

/** Where a value is stored. */
export type Root = { field: string; entry?: string } | { key: string };

export interface FieldInfo extends Summary {
  name: string;
  /** Absent for a stored HyperMap, which does not count toward the limit. */
  bytes?: number;
  /** False for a default that no call has stored yet. */
  stored: boolean;
}

export interface Overview {
  className: string;
  id: string;
  sqlite: boolean;
  /** Why the object takes no calls, if it does not. */
  problem: string | undefined;
  migrated: number | undefined;
  alarm: number | null;
  fields: FieldInfo[];
  fieldLimit: number;
  tables: { name: string; sql: string }[];
  hasJobs: boolean;
  hasFailedJobs: boolean;
  /** It has an Outbox or a Listing. */
  hasMessages: boolean;
  isRoom: boolean;
  /** It holds nothing, or only what this wake's own start has stored. */
  isEmpty?: boolean;
}

/** Asks for one page. `after` is the `next` of the page before. */
export interface Paging {
  after?: string | undefined;
  search?: string | undefined;
}

export interface Page<Row> {
  rows: Row[];
  next: string | undefined;
  /** Given with the first page, where it is known. */
  total?: number;
}

export interface Child extends Summary {
  label: string;
  /** Its step in a path. */
  index: number;
  /** Finds it again if it has moved. Given if it opens. */
  stamp?: string;
}

export interface Keyed extends Summary {
  key: string;
}

/** A field as it is when an edit begins. */
export interface FieldState {
  type: string;
  /** Null if it is too large to edit, or cannot be read. */
  text: string | null;
  stamp: string;
}

/** A row of a table, some of whose cells are too long to come with it. */
export interface CutRow {
  key: string;
  stamp: string;
  columns: number[];
}

/** With the stamp of the job that was shown, a job that has been set anew is left alone. */
interface JobChoice {
  name: string;
  stamp?: string | undefined;
}

export interface JobInfo extends JobChoice {
  call: string;
  when: string;
  next: number;
  failures: number;
  lastError: string | undefined;
  /** The class lacks its method. */
  isStalled: boolean;
}

export interface MessageInfo {
  id: number;
  /** The binding, and the name or id in it. */
  receiver: string;
  call: string;
  sentAt: number;
  attempts: number;
  lastError: string | undefined;
  nextAttempt: number | undefined;
}

/** An object in a directory. */
export interface Listed {
  key: string;
  /** Which of the two its key is. */
  by: "name" | "id";
  summary: string;
}

export interface ConnectionInfo {
  id: string;
  tags: string;
  state: string;
  topics: string;
}

export interface Inspection {
  overview(): Overview;
  children(input: Paging & { root: Root; path: number[]; stamps?: string[] }): Page<Child>;
  entries(input: Paging & { field: string }): Page<Keyed>;
  keys(input: Paging): Page<Keyed>;
  rows(
    input: Paging & { table: string },
  ): Page<string[]> & { columns: string[]; cut?: (CutRow | null)[] };
  cell(input: { table: string; key: string; stamp: string; column: number }): string;
  jobs(input: Paging & { failed?: boolean }): Page<JobInfo>;
  messages(input: Paging): Page<MessageInfo>;
  connections(input: Paging): Page<ConnectionInfo>;
  /** A field's value to edit, or null if it is too large for that. */
  fieldText(input: { field: string }): string | null;
  fieldState(input: { field: string }): FieldState;
  /** If the field no longer has this stamp, it sets nothing and gives the field's state. */
  setField(input: { field: string; text: string; stamp?: string }): FieldState | null;
  /** Gives whether there was such a job. */
  cancelJob(input: JobChoice): boolean;
  /** Gives whether it was still a failed job. */
  retryJob(input: JobChoice): boolean;
  /** Gives whether it was still waiting. */
  dropMessage(input: { id: number }): boolean;
}

/** Every request of the page's has this header, which a page on another origin cannot send. */
export const PAGE_HEADER = "Hyper-Admin";

export const PAGE_ROWS = 50;
