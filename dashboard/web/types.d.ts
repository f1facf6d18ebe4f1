// The types that the page's modules share: the parts of the API's replies that it reads (see
// ../api/openapi.yaml), and its own.

declare const Chart: typeof import('chart.js').Chart;

type Mode = 'proxied' | 'native';
type SlotRange = [first: number, last: number];

interface Server {
  role: 'master' | 'replica';
  state: 'up' | 'syncing' | 'down';
  redis: string;
  node: string | null;
  detail: string | null;
  keys: number | null;
  suspect: boolean;
}

interface Group {
  id: number;
  weight: number;
  slots: SlotRange[];
  servers: Server[];
  protection: 'protected' | 'unprotected' | null;
  failover: string | null;
  detail: string | null;
}

interface PlannedMove { from: number; to: number; slots: SlotRange[] }

interface Move extends PlannedMove {
  id: number;
  step: string;
  keys: number | null;
  bytes: number | null;
  expected_keys: number | null;
  left_ms: number | null;
  problem: string | null;
}

interface EndedMove extends Omit<Move, 'step' | 'slots'> { outcome: string; hold_us: number }

interface Status {
  mode: Mode;
  epoch: number;
  healthy: boolean;
  dashboards: { url: string; leader: boolean; pid: number }[];
  proxies: { addr: string; epoch: number; pid: number }[];
  groups: Group[];
  moves: Move[];
  store_error: string | null;
  bus_error: string | null;
  switch: { to: Mode; step: string; detail: string | null } | null;
  switch_failure: string | null;
}

interface Plan {
  by: string;
  estimated: boolean;
  partial: boolean;
  groups: { id: number; before: number; after: number }[];
  moves: PlannedMove[];
}

interface Gathered { missing: { addr: string; problem: string }[] }

interface GroupTraffic {
  id: number;
  ops: number | null;
  p99_us: number | null;
  server_ops: number | null;
  memory: number | null;
  max_memory: number | null;
  keys: number | null;
  replicas: { redis: string; lag_bytes: number | null }[];
}

interface CommandTraffic {
  name: string;
  calls: number;
  errors: number;
  split: number;
  ops: number | null;
  p50_us: number | null;
  p99_us: number | null;
}

interface Traffic extends Gathered { groups: GroupTraffic[]; commands: CommandTraffic[] }

type Series = 'ops' | 'errors' | 'p50_us' | 'p95_us' | 'p99_us' | 'server_ops' | 'memory' | 'keys';
type Timeline = Record<Series, (number | null)[]> & { time_ms: number[] };

interface SlotMemory {
  bytes: number[] | null;
  time_ms: number | null;
  estimated: boolean;
  measuring: boolean;
  problem: string | null;
}

interface Key { key: string; key_length: number; database: number; slot: number; group: number }
interface HotKey extends Key { ops: number; writes: number }
interface HotKeys extends Gathered { keys: HotKey[] }

interface ScannedKey extends Key {
  type: string;
  bytes: number;
  idle_s: number | null;
  frequency: number | null;
}

interface Scan {
  state: string;
  problem: string | null;
  ended_ms: number | null;
  scanned: number;
  expected: number;
  big: ScannedKey[];
  cold: ScannedKey[];
}

interface SlowCommand {
  time_ms: number;
  duration_us: number;
  command: string;
  key: string | null;
  arguments: number;
  group: number;
  server: string;
}

interface ClusterEvent {
  id: number;
  time_ms: number;
  event: string;
  group: number;
  server: string;
  text: string;
}

interface Change {
  id: number;
  time_ms: number;
  method: string;
  path: string;
  from: string | null;
  client: string | null;
  body: Record<string, any>;
}

interface Setting {
  name: string;
  help: string;
  default: string;
  choices: string[];
  secret: boolean;
}

interface NodeView {
  node: string;
  group: number;
  role: string;
  problem: string | null;
  age_ms: number | null;
  cluster_ok: boolean | null;
  current_epoch: number | null;
  agrees: boolean | null;
  doubts: { node: string; as: string }[];
}

/** What `h()` makes. */
interface Tag { name: string; props: Record<string, any>; children: Piece[] }
type Piece = Tag | Node | string;
type Content = Piece | number | null | undefined | false | Content[];

/** One page of the navigation, for as long as it is shown. */
type View = (status: Status) => Content;
type ViewOpener = (query: URLSearchParams, signal: AbortSignal) => View;
