#include "proxy/spanning/revision.h"

#include "common/scratch.h"

/* A value may be dumped differently once it has been restored, so a payload that differs is
 * restored to a scratch key and compared there. Even then a hash table's order may differ, since
 * reads advance its rehashing. A copy that has merely expired counts as unchanged. */
static const char script[] =
    "local call, key, twin = redis.call, KEYS[1], KEYS[2]\n"
    "local function is_like_twin(dump)\n"
    "  if dump == call('DUMP', twin) then return true end\n"
    "  local kind = call('TYPE', key).ok\n"
    "  if kind ~= call('TYPE', twin).ok then return false end\n"
    "  if kind == 'set' then\n"
    "    local count = call('SCARD', key)\n"
    "    return count == call('SCARD', twin) and count == call('SINTERCARD', 2, key, twin)\n"
    "  end\n"
    "  if kind ~= 'hash' or call('HLEN', key) ~= call('HLEN', twin) then return false end\n"
    "  local fields = call('HGETALL', key)\n"
    "  for at = 1, #fields, 2 do\n"
    "    if call('HGET', twin, fields[at]) ~= fields[at + 1] then return false end\n"
    "  end\n"
    "  return true\n"
    "end\n"
    "local function is_unchanged(payload, deadline)\n"
    "  local dump = call('DUMP', key)\n"
    "  if not dump then\n"
    "    local now = call('TIME')\n"
    "    return deadline > 0 and deadline <= now[1] * 1000 + now[2] / 1000\n"
    "  end\n"
    "  if math.max(call('PEXPIRETIME', key), 0) ~= deadline then return false end\n"
    "  if dump == payload then return true end\n"
    "  call('RESTORE', twin, 0, payload)\n"
    "  local is_like = is_like_twin(dump)\n"
    "  call('UNLINK', twin)\n"
    "  return is_like\n"
    "end\n"
    "if not is_unchanged(ARGV[1], tonumber(ARGV[2])) then return 0 end\n"
    "if ARGV[3] == '' then call('DEL', key)\n"
    "else call('RESTORE', key, ARGV[4], ARGV[3], 'ABSTTL', 'REPLACE') end\n"
    "return 1\n";

static void encode_value(struct job *job, struct rope *question, const struct revision_value *value)
{
    encode_string(job_pool(job), question, NULL,
                  value->payload.length > 0 ? value->payload : slice_of(""));
    encode_decimal(job_pool(job), question, value->deadline);
}

void revision_ask(struct job *job, const struct place *place, const struct revision_value *copied,
                  const struct revision_value *latest)
{
    struct buffer_pool *pool = job_pool(job);
    struct scratch_token token = scratch_new_token();
    struct scratch_name twin = scratch_name(place->slot, token.text, 0);
    struct rope *question = carrier_ask(job, place, 1);
    encode_header(pool, question, '*', 9);
    encode_text(pool, question, "EVAL");
    encode_text(pool, question, script);
    encode_decimal(pool, question, 2);
    encode_string(pool, question, NULL, place->key);
    encode_text(pool, question, twin.text);
    encode_value(job, question, copied);
    encode_value(job, question, latest);
}
