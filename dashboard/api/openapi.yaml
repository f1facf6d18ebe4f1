openapi: 3.0.3
info:
  title: Keyway dashboard
  version: 0.1.0
  description: >-
    Inspects and changes a Keyway cluster. A request that gets a 4xx has changed nothing, but for a
    409 in native mode which says that the nodes were too slow. A change is answered with the epoch
    that has it, and does not wait for moves or replicas. Replies may gain fields. Rates are per
    second, and null is a figure that is not known.
servers:
  - url: /
security:
  - adminToken: []

paths:
  /api/v1:
    get:
      operationId: getIndex
      summary: The version, and the list of routes
      responses:
        '200':
          description: The index.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Index'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/openapi.yaml:
    get:
      operationId: getDescription
      summary: This description
      responses:
        '200':
          description: OpenAPI 3.0.
          content:
            application/yaml: {schema: {type: string}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/status:
    get:
      operationId: getStatus
      summary: The cluster's state
      responses:
        '200':
          description: The status.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Status'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/nodes:
    get:
      operationId: getNodes
      summary: What each node thinks of the others, in native mode
      responses:
        '200':
          description: A view for each node.
          content:
            application/json: {schema: {$ref: '#/components/schemas/NodeViews'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/events:
    get:
      operationId: followEvents
      summary: The latest events, and then each new one
      description: Only the leader answers; the others redirect.
      parameters:
        - $ref: '#/components/parameters/After'
        - $ref: '#/components/parameters/LastEventId'
      responses:
        '200':
          description: Server-sent events. The schema is that of each one's data.
          content:
            text/event-stream: {schema: {$ref: '#/components/schemas/Event'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/changes:
    get:
      operationId: getChanges
      summary: Who asked for the latest changes
      description: Only the leader answers; the others redirect.
      parameters:
        - $ref: '#/components/parameters/After'
      responses:
        '200':
          description: Up to 256, oldest first.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Changes'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/settings:
    get:
      operationId: describeSettings
      summary: What each cluster-wide setting means
      responses:
        '200':
          description: The settings.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Settings'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/config:
    get:
      operationId: getConfig
      summary: The values of the cluster-wide settings
      responses:
        '200':
          description: A secret that is set reads (hidden).
          content:
            application/json: {schema: {$ref: '#/components/schemas/Config'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/config/{name}:
    put:
      operationId: setConfig
      summary: Change a setting
      parameters:
        - $ref: '#/components/parameters/SettingName'
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: '#/components/schemas/NewValue'}}
      responses:
        '200':
          description: It is stored.
          content:
            application/json: {schema: {$ref: '#/components/schemas/SettingStored'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/mode:
    post:
      operationId: switchMode
      summary: Switch the mode, or cancel a switch by asking for the old mode
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: '#/components/schemas/NewMode'}}
      responses:
        '200':
          description: The cluster is in that mode.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Switched'}}
        '202':
          description: The switch is under way; watch `switch` in the status.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Switched'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/moves:
    get:
      operationId: getMoves
      summary: The open and the ended moves
      description: >-
        Only the leader answers; the others redirect. With `after`, an epoch, the answer waits for a
        newer one or for 250 ms.
      parameters:
        - $ref: '#/components/parameters/After'
      responses:
        '200':
          description: The moves.
          content:
            application/json: {schema: {$ref: '#/components/schemas/MoveReport'}}
        default: {$ref: '#/components/responses/Refusal'}
    post:
      operationId: moveSlots
      summary: Move slots to a group
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: '#/components/schemas/NewMove'}}
      responses:
        '200':
          description: The moves that bring the slots there, new or not.
          content:
            application/json: {schema: {$ref: '#/components/schemas/MoveList'}}
        default: {$ref: '#/components/responses/Refusal'}
    delete:
      operationId: cancelMoves
      summary: Cancel every move that is not committed
      responses:
        '200':
          description: The moves that are being undone.
          content:
            application/json: {schema: {$ref: '#/components/schemas/MoveList'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/moves/{move}:
    delete:
      operationId: cancelMove
      summary: Cancel one move
      parameters:
        - $ref: '#/components/parameters/MoveId'
      responses:
        '200':
          description: The move, which is being undone.
          content:
            application/json: {schema: {$ref: '#/components/schemas/MoveList'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/rebalance:
    post:
      operationId: rebalance
      summary: Plan a rebalance and, unless it is a dry run, start its moves
      description: Measuring memory can take 30 seconds.
      requestBody:
        content:
          application/json: {schema: {$ref: '#/components/schemas/NewPlan'}}
      responses:
        '200':
          description: The plan.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Plan'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/groups:
    post:
      operationId: addGroup
      summary: Adopt running servers as a new group
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: '#/components/schemas/NewGroup'}}
      responses:
        '200':
          description: The group, which has no slots yet.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Joined'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/groups/{group}:
    delete:
      operationId: removeGroup
      summary: Move a group's slots away, or drop it once it has none
      parameters:
        - $ref: '#/components/parameters/GroupId'
      responses:
        '200':
          description: It is gone.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Removed'}}
        '202':
          description: Wait for the moves of both lists, and repeat the request.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Draining'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/groups/{group}/weight:
    put:
      operationId: setWeight
      summary: Set a group's share in a rebalance
      parameters:
        - $ref: '#/components/parameters/GroupId'
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: '#/components/schemas/NewWeight'}}
      responses:
        '200':
          description: It is stored.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Stored'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/groups/{group}/servers:
    post:
      operationId: addServer
      summary: Adopt a running server as a replica
      parameters:
        - $ref: '#/components/parameters/GroupId'
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: '#/components/schemas/NewServer'}}
      responses:
        '200':
          description: It is in the group.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Joined'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/groups/{group}/failover:
    post:
      operationId: failOver
      summary: Make a replica the master
      parameters:
        - $ref: '#/components/parameters/GroupId'
      requestBody:
        content:
          application/json: {schema: {$ref: '#/components/schemas/NewMaster'}}
      responses:
        '200':
          description: The master is `to` already, or is no longer `from`.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Master'}}
        '202':
          description: It has begun; watch the group's `failover` in the status.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Master'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/servers/{address}:
    delete:
      operationId: removeServer
      summary: Take a replica out of its group
      parameters:
        - $ref: '#/components/parameters/ServerAddress'
      responses:
        '200':
          description: It is out.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Removed'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/history:
    get:
      operationId: getHistory
      summary: Traffic, latency and memory over the last minutes
      parameters:
        - $ref: '#/components/parameters/OfGroup'
        - $ref: '#/components/parameters/After'
      responses:
        '200':
          description: Columns of equal length, oldest first.
          content:
            application/json: {schema: {$ref: '#/components/schemas/History'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/traffic:
    get:
      operationId: getTraffic
      summary: The present traffic of each group and each command
      responses:
        '200':
          description: The traffic.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Traffic'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/slots/traffic:
    get:
      operationId: getSlotTraffic
      summary: Each slot's commands a second
      responses:
        '200':
          description: The traffic.
          content:
            application/json: {schema: {$ref: '#/components/schemas/SlotTraffic'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/slots/memory:
    get:
      operationId: getSlotMemory
      summary: Each slot's bytes
      responses:
        '200':
          description: The last measurement. If it is old, a new one has been started.
          content:
            application/json: {schema: {$ref: '#/components/schemas/SlotMemory'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/keys/hot:
    get:
      operationId: getHotKeys
      summary: The keys with most commands
      responses:
        '200':
          description: Hottest first.
          content:
            application/json: {schema: {$ref: '#/components/schemas/HotKeys'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/keys/scan:
    get:
      operationId: getScan
      summary: The scan for big and cold keys
      description: Only the leader answers; the others redirect.
      responses:
        '200':
          description: What it has found so far.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Scan'}}
        default: {$ref: '#/components/responses/Refusal'}
    post:
      operationId: startScan
      summary: Start a scan
      requestBody:
        content:
          application/json: {schema: {$ref: '#/components/schemas/NewScan'}}
      responses:
        '202':
          description: It has started.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Scan'}}
        default: {$ref: '#/components/responses/Refusal'}
    delete:
      operationId: stopScan
      summary: Stop the scan
      responses:
        '200':
          description: What it found.
          content:
            application/json: {schema: {$ref: '#/components/schemas/Scan'}}
        default: {$ref: '#/components/responses/Refusal'}
  /api/v1/slow:
    get:
      operationId: getSlowCommands
      summary: The servers' slow commands
      responses:
        '200':
          description: Newest first.
          content:
            application/json: {schema: {$ref: '#/components/schemas/SlowCommands'}}
        default: {$ref: '#/components/responses/Refusal'}
  /metrics:
    get:
      operationId: getMetrics
      summary: Metrics for Prometheus
      responses:
        '200':
          description: Prometheus's text format.
          content:
            text/plain: {schema: {type: string}}
        default: {$ref: '#/components/responses/Refusal'}
  /healthz:
    get:
      operationId: getHealth
      summary: Whether the process is alive
      security: []
      responses:
        '200':
          description: It is.
          content:
            text/plain: {schema: {type: string}}
  /readyz:
    get:
      operationId: getReadiness
      summary: Whether the dashboard can serve
      security: []
      responses:
        '200':
          description: It can.
          content:
            text/plain: {schema: {type: string}}
        '503':
          description: Why it cannot.
          content:
            text/plain: {schema: {type: string}}

components:
  securitySchemes:
    adminToken:
      type: http
      scheme: bearer
      description: The cluster's admin-token. While that is not set, none is needed.

  parameters:
    SettingName: {name: name, in: path, required: true, schema: {type: string}}
    GroupId: {name: group, in: path, required: true, schema: {type: integer, minimum: 1}}
    MoveId: {name: move, in: path, required: true, schema: {type: integer, minimum: 1}}
    ServerAddress: {name: address, in: path, required: true, schema: {type: string}}
    OfGroup: {name: group, in: query, schema: {type: integer, minimum: 1}}
    LastEventId: {name: Last-Event-ID, in: header, schema: {type: integer, format: int64}}
    After:
      name: after
      in: query
      description: Asks only for what is newer than this id, epoch or time.
      schema: {type: integer, format: int64, minimum: 0}

  responses:
    Refusal:
      description: >-
        307, repeat the request at Location, on the leader. 400, wrong input. 401, wrong token. 403,
        foreign Origin or Host. 404, no such thing. 405, wrong method. 408, sent too slowly. 409,
        not possible now. 413, body too large. 503, no leader, store or topology.
      content:
        application/json: {schema: {$ref: '#/components/schemas/Refusal'}}

  schemas:
    Mode: {type: string, enum: [proxied, native]}
    Role: {type: string, enum: [master, replica]}
    Step: {type: string, enum: [waiting, copying, holding, cleaning, undoing]}
    Basis: {type: string, enum: [slots, memory, ops], default: slots}
    Weight: {type: integer, minimum: 0, maximum: 1000000}
    Series: {type: array, items: {type: number, nullable: true}}
    KeyName:
      type: string
      description: The first 128 bytes, quoted as for redis-cli if they need to be.
    Ranges:
      type: array
      description: The first and the last slot of each.
      items:
        type: array
        minItems: 2
        maxItems: 2
        items: {type: integer, minimum: 0, maximum: 16383}
    Slots:
      oneOf:
        - $ref: '#/components/schemas/Ranges'
        - {type: string, example: '0-99,200'}
    Missing:
      type: array
      description: The processes that did not answer, and are left out.
      items: {$ref: '#/components/schemas/Absentee'}
    Refusal:
      type: object
      required: [error]
      properties:
        error: {type: string, description: The cause and the remedy.}
        wait_for:
          type: array
          items: {$ref: '#/components/schemas/Move'}
          description: Repeat the request when these have ended.
        reasons:
          type: array
          items: {type: string}
          description: Everything that stands in the way.
        warnings: {type: array, items: {type: string}}
        epoch: {type: integer, format: int64}
    Stored:
      type: object
      required: [epoch]
      properties:
        epoch: {type: integer, format: int64}
    Index:
      type: object
      required: [version, leading, routes]
      properties:
        version: {type: string}
        leading: {type: boolean, description: Whether this dashboard leads.}
        routes: {type: array, items: {$ref: '#/components/schemas/Route'}}
    Route:
      type: object
      required: [method, path, public]
      properties:
        method: {type: string, enum: [GET, POST, PUT, DELETE]}
        path:
          type: string
          description: A * stands for a part that varies.
        public: {type: boolean, description: It needs no token.}
    Status:
      type: object
      required: [mode, epoch, healthy, dashboards, proxies, groups, moves, cluster_id, store_error,
                 bus_error, switch, switch_failure]
      properties:
        mode: {$ref: '#/components/schemas/Mode'}
        epoch: {type: integer, format: int64}
        healthy: {type: boolean, description: Every slot is served and every server is up.}
        dashboards: {type: array, items: {$ref: '#/components/schemas/Dashboard'}}
        proxies: {type: array, items: {$ref: '#/components/schemas/Proxy'}}
        groups: {type: array, items: {$ref: '#/components/schemas/Group'}}
        moves: {type: array, items: {$ref: '#/components/schemas/OpenMove'}}
        cluster_id: {type: string}
        store_error: {type: string, nullable: true}
        bus_error: {type: string, nullable: true}
        switch: {$ref: '#/components/schemas/Switch'}
        switch_failure:
          type: string
          nullable: true
          description: Why the last switch of mode was undone.
    Switch:
      type: object
      nullable: true
      required: [to, step, detail]
      properties:
        to: {$ref: '#/components/schemas/Mode'}
        step: {type: string, enum: [preparing, holding, finishing, undoing]}
        detail: {type: string, nullable: true}
    Dashboard:
      type: object
      required: [url, leader, pid]
      properties:
        url: {type: string}
        leader: {type: boolean}
        pid: {type: integer}
    Proxy:
      type: object
      required: [addr, epoch, pid]
      properties:
        addr: {type: string}
        epoch: {type: integer, format: int64, description: The one that it has applied.}
        pid: {type: integer}
        metrics: {type: string, description: The URL of its metrics.}
    Group:
      type: object
      required: [id, weight, slots, servers, protection, failover, detail]
      properties:
        id: {type: integer}
        weight: {type: integer}
        slots: {$ref: '#/components/schemas/Ranges'}
        servers: {type: array, items: {$ref: '#/components/schemas/Server'}}
        protection: {type: string, nullable: true, enum: [protected, unprotected, null]}
        failover: {type: string, nullable: true, enum: [holding, electing, null]}
        detail: {type: string, nullable: true}
    Server:
      type: object
      required: [role, state, detail, suspect, redis, redis_pid, keys, node, node_pid, node_id,
                 node_mode, node_current, stock]
      properties:
        role: {$ref: '#/components/schemas/Role'}
        state: {type: string, enum: [up, syncing, down]}
        detail: {type: string, nullable: true, description: Why it is not up.}
        suspect: {type: boolean}
        redis: {type: string}
        redis_pid: {type: integer, nullable: true}
        keys: {type: integer, format: int64, nullable: true}
        node: {type: string, nullable: true}
        node_pid: {type: integer, nullable: true}
        node_id: {type: string, nullable: true}
        node_mode: {type: string, nullable: true, enum: [proxied, standby, native, null]}
        node_current:
          type: boolean
          nullable: true
          description: Its node has the topology's mode and settings.
        stock: {type: boolean, description: It is a stock Redis Cluster node.}
        metrics: {type: string, description: The URL of its node's metrics.}
    NodeViews:
      type: object
      required: [nodes]
      properties:
        nodes: {type: array, items: {$ref: '#/components/schemas/NodeView'}}
    NodeView:
      type: object
      required: [node, group, role, problem, age_ms, cluster_ok, current_epoch, agrees, doubts]
      properties:
        node: {type: string}
        group: {type: integer}
        role: {$ref: '#/components/schemas/Role'}
        problem: {type: string, nullable: true, description: Why its view is not known.}
        age_ms: {type: integer, format: int64, nullable: true, description: Of this view.}
        cluster_ok: {type: boolean, nullable: true}
        current_epoch: {type: integer, format: int64, nullable: true}
        agrees:
          type: boolean
          nullable: true
          description: Its map is the one that most masters have.
        doubts:
          type: array
          items: {$ref: '#/components/schemas/Doubt'}
          description: Up to 64 nodes that it does not see as well.
    Doubt:
      type: object
      required: [node, as]
      properties:
        node: {type: string}
        as: {type: string, enum: [suspect, failed, disconnected, unknown]}
    Event:
      type: object
      required: [id, time_ms, event, group, server, text]
      properties:
        id: {type: integer, format: int64}
        time_ms: {type: integer, format: int64}
        event:
          type: string
          enum: [suspect, down, recovered, promoted, rejoined, unprotected, protected, moved,
                 joined, left, switched]
        group: {type: integer}
        server: {type: string}
        text: {type: string}
    Changes:
      type: object
      required: [changes]
      properties:
        changes: {type: array, items: {$ref: '#/components/schemas/Change'}}
    Change:
      type: object
      required: [id, time_ms, method, path, body, from, client]
      properties:
        id: {type: integer, format: int64}
        time_ms: {type: integer, format: int64}
        method: {type: string, enum: [POST, PUT, DELETE]}
        path: {type: string}
        body:
          type: object
          description: The request's fields, without secrets.
        from: {type: string, nullable: true, description: The caller's IP address.}
        client: {type: string, nullable: true, description: What the caller says it is.}
    Settings:
      type: object
      required: [settings]
      properties:
        settings: {type: array, items: {$ref: '#/components/schemas/Setting'}}
    Setting:
      type: object
      required: [name, help, default, choices, secret]
      properties:
        name: {type: string}
        help: {type: string}
        default: {type: string}
        choices:
          type: array
          items: {type: string}
          description: Empty unless the value is one of a few.
        secret: {type: boolean}
    Config:
      type: object
      required: [settings]
      properties:
        settings: {type: object, additionalProperties: {type: string}}
    NewValue:
      type: object
      required: [value]
      properties:
        value: {type: string, description: Empty to clear a secret.}
    SettingStored:
      type: object
      required: [epoch]
      properties:
        epoch: {type: integer, format: int64}
        warning: {type: string}
        stranded:
          type: array
          items: {$ref: '#/components/schemas/StrandedKey'}
          description: Keys that a change of sharded-databases put out of reach.
    StrandedKey:
      type: object
      required: [database, key, found_on, belongs_on]
      properties:
        database: {type: integer}
        key: {type: string}
        found_on: {type: string}
        belongs_on: {type: string}
    NewMode:
      type: object
      required: [mode]
      properties:
        mode: {$ref: '#/components/schemas/Mode'}
    Switched:
      type: object
      required: [epoch, warnings]
      properties:
        epoch: {type: integer, format: int64}
        warnings: {type: array, items: {type: string}}
    NewMove:
      type: object
      required: [slots, to]
      properties:
        slots: {$ref: '#/components/schemas/Slots'}
        to: {type: integer}
    Move:
      type: object
      required: [from, to, slots]
      properties:
        id: {type: integer, format: int64, description: Missing in a dry run.}
        from: {type: integer}
        to: {type: integer}
        slots: {$ref: '#/components/schemas/Ranges'}
        step: {$ref: '#/components/schemas/Step'}
    MoveList:
      type: object
      required: [epoch, moves]
      properties:
        epoch: {type: integer, format: int64}
        moves: {type: array, items: {$ref: '#/components/schemas/Move'}}
    MoveReport:
      type: object
      required: [epoch, moves, ended]
      properties:
        epoch: {type: integer, format: int64}
        moves: {type: array, items: {$ref: '#/components/schemas/OpenMove'}}
        ended:
          type: array
          items: {$ref: '#/components/schemas/EndedMove'}
          description: Newest first.
    OpenMove:
      type: object
      required: [id, from, to, slots, step, keys, bytes, expected_keys, lag_bytes, left_ms, hold_us,
                 problem]
      properties:
        id: {type: integer, format: int64}
        from: {type: integer}
        to: {type: integer}
        slots: {$ref: '#/components/schemas/Ranges'}
        step: {$ref: '#/components/schemas/Step'}
        keys: {type: integer, format: int64, nullable: true}
        bytes: {type: integer, format: int64, nullable: true}
        expected_keys: {type: integer, format: int64, nullable: true}
        lag_bytes: {type: integer, format: int64, nullable: true}
        left_ms: {type: integer, format: int64, nullable: true}
        hold_us: {type: integer, format: int64, nullable: true}
        problem: {type: string, nullable: true}
    EndedMove:
      type: object
      required: [id, from, to, outcome, keys, bytes, expected_keys, lag_bytes, left_ms, hold_us,
                 problem]
      properties:
        id: {type: integer, format: int64}
        from: {type: integer}
        to: {type: integer}
        outcome: {type: string, enum: [done, failed, cancelled]}
        keys: {type: integer, format: int64}
        bytes: {type: integer, format: int64}
        expected_keys: {type: integer, format: int64, nullable: true}
        lag_bytes: {type: integer, format: int64}
        left_ms: {type: integer, format: int64, nullable: true}
        hold_us:
          type: integer
          format: int64
          description: The longest that it held clients' commands.
        problem: {type: string, nullable: true}
    NewPlan:
      type: object
      properties:
        by: {$ref: '#/components/schemas/Basis'}
        dry_run: {type: boolean}
    Plan:
      type: object
      required: [epoch, by, dry_run, estimated, partial, groups, moves]
      properties:
        epoch: {type: integer, format: int64}
        by: {$ref: '#/components/schemas/Basis'}
        dry_run: {type: boolean}
        estimated: {type: boolean, description: The loads come from a sample.}
        partial: {type: boolean, description: Repeat the request when the moves have ended.}
        groups: {type: array, items: {$ref: '#/components/schemas/PlannedLoad'}}
        moves: {type: array, items: {$ref: '#/components/schemas/Move'}}
    PlannedLoad:
      type: object
      required: [id, weight, before, after]
      properties:
        id: {type: integer}
        weight: {type: integer}
        before:
          type: integer
          format: int64
          description: Slots, bytes or commands a second.
        after: {type: integer, format: int64}
    NewGroup:
      type: object
      required: [servers]
      properties:
        servers:
          type: array
          items: {type: string}
          description: Each as HOST:PORT, the master first.
        weight: {$ref: '#/components/schemas/Weight'}
    NewWeight:
      type: object
      required: [weight]
      properties:
        weight: {$ref: '#/components/schemas/Weight'}
    NewServer:
      type: object
      required: [server]
      properties:
        server:
          type: string
          description: HOST:PORT
    Joined:
      type: object
      required: [epoch, group, servers]
      properties:
        epoch: {type: integer, format: int64}
        group: {type: integer}
        servers: {type: array, items: {type: string}, description: As the status names them.}
    Removed:
      type: object
      required: [epoch, removed, warnings]
      properties:
        epoch: {type: integer, format: int64}
        removed: {type: array, items: {type: string}}
        warnings: {type: array, items: {type: string}}
        reset: {type: boolean, description: Their nodes have been reset.}
    Draining:
      type: object
      required: [epoch, moves, wait_for]
      properties:
        epoch: {type: integer, format: int64}
        moves: {type: array, items: {$ref: '#/components/schemas/Move'}}
        wait_for: {type: array, items: {$ref: '#/components/schemas/Move'}}
    NewMaster:
      type: object
      properties:
        to:
          type: string
          description: The replica. Without it, the best one.
        from: {type: string, description: The master that is to be replaced.}
        force: {type: boolean, description: Also if writes will be lost.}
    Master:
      type: object
      required: [epoch, master]
      properties:
        epoch: {type: integer, format: int64}
        master: {type: string}
    History:
      type: object
      required: [interval_ms, time_ms, ops, errors, p50_us, p95_us, p99_us, server_ops, memory,
                 keys]
      properties:
        interval_ms: {type: integer}
        time_ms: {type: array, items: {type: integer, format: int64}}
        ops: {$ref: '#/components/schemas/Series'}
        errors: {$ref: '#/components/schemas/Series'}
        p50_us: {$ref: '#/components/schemas/Series'}
        p95_us: {$ref: '#/components/schemas/Series'}
        p99_us: {$ref: '#/components/schemas/Series'}
        server_ops: {$ref: '#/components/schemas/Series'}
        memory: {$ref: '#/components/schemas/Series'}
        keys: {$ref: '#/components/schemas/Series'}
    Traffic:
      type: object
      required: [groups, commands, missing]
      properties:
        groups: {type: array, items: {$ref: '#/components/schemas/GroupTraffic'}}
        commands: {type: array, items: {$ref: '#/components/schemas/CommandTraffic'}}
        missing: {$ref: '#/components/schemas/Missing'}
    GroupTraffic:
      type: object
      required: [id, ops, errors, p50_us, p95_us, p99_us, server_ops, memory, max_memory, keys,
                 replicas]
      properties:
        id: {type: integer}
        ops: {type: number, nullable: true, description: Clients' commands.}
        errors: {type: number, nullable: true}
        p50_us: {type: number, nullable: true}
        p95_us: {type: number, nullable: true}
        p99_us: {type: number, nullable: true}
        server_ops: {type: number, nullable: true, description: What the master ran.}
        memory: {type: integer, format: int64, nullable: true}
        max_memory: {type: integer, format: int64, nullable: true}
        keys: {type: integer, format: int64, nullable: true}
        replicas: {type: array, items: {$ref: '#/components/schemas/ReplicaLag'}}
    ReplicaLag:
      type: object
      required: [redis, lag_bytes]
      properties:
        redis: {type: string}
        lag_bytes: {type: integer, format: int64, nullable: true}
    CommandTraffic:
      type: object
      required: [name, calls, errors, split, ops, p50_us, p99_us]
      properties:
        name: {type: string}
        calls: {type: integer, format: int64}
        errors: {type: integer, format: int64}
        split: {type: integer, format: int64, description: Calls whose keys were in several slots.}
        ops: {type: number, nullable: true}
        p50_us: {type: number, nullable: true}
        p99_us: {type: number, nullable: true}
    Absentee:
      type: object
      required: [addr, problem]
      properties:
        addr: {type: string}
        problem: {type: string}
    SlotTraffic:
      type: object
      required: [ops, missing]
      properties:
        ops: {type: array, items: {type: number}, description: One for each of the 16384 slots.}
        missing: {$ref: '#/components/schemas/Missing'}
    SlotMemory:
      type: object
      required: [bytes, time_ms, estimated, measuring, problem]
      properties:
        bytes:
          type: array
          items: {type: integer, format: int64}
          nullable: true
          description: One for each of the 16384 slots.
        time_ms: {type: integer, format: int64, nullable: true}
        estimated: {type: boolean}
        measuring: {type: boolean}
        problem: {type: string, nullable: true}
    HotKeys:
      type: object
      required: [keys, missing]
      properties:
        keys: {type: array, items: {$ref: '#/components/schemas/HotKey'}}
        missing: {$ref: '#/components/schemas/Missing'}
    HotKey:
      type: object
      required: [key, key_length, database, slot, group, ops, writes]
      properties:
        key: {$ref: '#/components/schemas/KeyName'}
        key_length: {type: integer, format: int64}
        database: {type: integer}
        slot: {type: integer}
        group: {type: integer}
        ops: {type: number}
        writes: {type: number}
    NewScan:
      type: object
      properties:
        keys_per_second: {type: integer, minimum: 20, maximum: 1000000, default: 2000}
    Scan:
      type: object
      required: [state, problem, started_ms, ended_ms, scanned, expected, big, cold]
      properties:
        state: {type: string, enum: [none, running, done, cancelled, failed]}
        problem: {type: string, nullable: true}
        started_ms: {type: integer, format: int64, nullable: true}
        ended_ms: {type: integer, format: int64, nullable: true}
        scanned: {type: integer, format: int64}
        expected: {type: integer, format: int64}
        big: {type: array, items: {$ref: '#/components/schemas/ScannedKey'}}
        cold: {type: array, items: {$ref: '#/components/schemas/ScannedKey'}}
    ScannedKey:
      type: object
      required: [key, key_length, database, slot, group, type, bytes, idle_s, frequency]
      properties:
        key: {$ref: '#/components/schemas/KeyName'}
        key_length: {type: integer, format: int64}
        database: {type: integer}
        slot: {type: integer}
        group: {type: integer}
        type: {type: string}
        bytes: {type: integer, format: int64}
        idle_s: {type: integer, format: int64, nullable: true}
        frequency:
          type: integer
          nullable: true
          description: In place of idle_s, under an LFU policy.
    SlowCommands:
      type: object
      required: [commands, missing]
      properties:
        commands: {type: array, items: {$ref: '#/components/schemas/SlowCommand'}}
        missing: {$ref: '#/components/schemas/Missing'}
    SlowCommand:
      type: object
      required: [time_ms, duration_us, command, key, key_length, arguments, group, server]
      properties:
        time_ms: {type: integer, format: int64}
        duration_us: {type: integer, format: int64}
        command: {type: string}
        key: {type: string, nullable: true}
        key_length: {type: integer, format: int64, nullable: true}
        arguments: {type: integer}
        group: {type: integer}
        server: {type: string}
