#include "dashboard/api/input.h"

#include <event2/buffer.h>
#include <limits.h>

#include "common/memory.h"

static bool check_fields(json_t *object, const char *const *names, struct error *error)
{
    if (!json_is_object(object))
        return error_set(error, "the body must be a JSON object");
    const char *field;
    json_t *value;
    json_object_foreach (object, field, value) {
        const char *const *name = names;
        while (*name && strcmp(*name, field) != 0)
            name++;
        if (!*name)
            return error_set(error, "there is no field \"%.100s\"", field);
    }
    return true;
}

bool input_object(struct exchange *exchange, const char *const *names)
{
    struct error error;
    if (evbuffer_get_length(evhttp_request_get_input_buffer(exchange->http)) == 0) {
        exchange->body = memory_require(json_object());
        return true;
    }
    if (exchange_read_body(exchange, &error) && check_fields(exchange->body, names, &error))
        return true;
    for (const char *const *name = names; *name; name++)
        error_format(&error, "%s%s \"%s\"", error.text, name == names ? "; the fields are" : ",",
                     *name);
    exchange_fail(exchange, HTTP_BADREQUEST, "%s", error.text);
    return false;
}

bool input_integer(struct exchange *exchange, const char *name, int least, int most, int *value)
{
    const json_t *field = json_object_get(exchange->body, name);
    json_int_t number = json_integer_value(field);
    if (!json_is_integer(field) || number < least || number > most) {
        exchange_fail(exchange, HTTP_BADREQUEST, "\"%s\" must be a whole number from %d to %d",
                      name, least, most);
        return false;
    }
    *value = (int)number;
    return true;
}

bool input_path_id(struct exchange *exchange, const char *noun, int64_t most, int64_t *id)
{
    if (slice_to_integer(slice_of(exchange->argument), id) && *id >= 1 && *id <= most)
        return true;
    exchange_fail(exchange, HTTP_NOTFOUND, "there is no %s \"%.100s\"; an id is a number from 1 up",
                  noun, exchange->argument);
    return false;
}

bool input_path_group(struct exchange *exchange, int *id)
{
    int64_t number;
    if (!input_path_id(exchange, "group", INT_MAX, &number))
        return false;
    *id = (int)number;
    return true;
}

bool input_after(struct exchange *exchange, const char *noun, int64_t *after)
{
    static const char prefix[] = "after=";
    const char *query = evhttp_uri_get_query(evhttp_request_get_evhttp_uri(exchange->http));
    *after = 0;
    if (!query || !*query ||
        (strncmp(query, prefix, strlen(prefix)) == 0 &&
         slice_to_integer(slice_of(query + strlen(prefix)), after) && *after >= 0))
        return true;
    exchange_fail(exchange, HTTP_BADREQUEST, "the only query is ?after=%s", noun);
    return false;
}

bool input_address(struct exchange *exchange, const char *name, struct address *address)
{
    const json_t *field = json_object_get(exchange->body, name);
    struct error error = {"expected a string, HOST:PORT"};
    *address = (struct address){0};
    if (!field ||
        (json_is_string(field) && address_parse(address, json_string_value(field), &error)))
        return true;
    exchange_fail(exchange, HTTP_BADREQUEST, "\"%s\": %s", name, error.text);
    return false;
}
