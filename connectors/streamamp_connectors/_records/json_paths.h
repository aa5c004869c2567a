// What a dotted path finds in a document that simdjson has parsed, as the text of an item.
// The rules are those of json_values.py. Where they are not plain, a document is left to that file.
#pragma once

#include <algorithm>
#include <charconv>
#include <cmath>
#include <string>
#include <string_view>

#include "simdjson.h"

namespace streamamp {

using simdjson::dom::element;
using simdjson::dom::element_type;
using std::string_view;

// Well within the general way's limit, which is left to decide on deeper documents.
struct Parser : simdjson::dom::parser {
    bool ready() { return max_depth() == 500 || !allocate(4096, 500); }

    bool read(string_view text, bool padded, element& root) {
        return ready() && !parse(text.data(), text.size(), !padded).get(root);
    }
};

inline char lower(char c) { return c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c; }
inline bool is_space(char c) { return static_cast<unsigned char>(c) <= ' '; }
inline bool is_ascii(char c) { return static_cast<unsigned char>(c) < 128; }

// Keys are so short that a call to memchr or memcmp costs more than the loop.
inline string_view first_key(string_view path) {
    return {path.data(), size_t(std::find(path.begin(), path.end(), '.') - path.begin())};
}
inline bool is_same(string_view a, string_view b) {
    return std::equal(a.begin(), a.end(), b.begin(), b.end(), [](char x, char y) { return x == y; });
}

enum class Likeness { none, in_any_case, unclear };

// Whether a key names the start of a dotted path, if letter case and spacing are ignored.
inline Likeness likeness(string_view key, string_view path) {
    size_t k = 0, p = 0;
    bool spaced = false;
    for (;; k++, p++) {
        for (; k < key.size() && is_space(key[k]); k++) spaced = true;
        for (; p < path.size() && is_space(path[p]); p++) spaced = true;
        if ((k < key.size() && !is_ascii(key[k])) || (p < path.size() && !is_ascii(path[p])))
            return Likeness::unclear;
        if (k == key.size()) break;
        if (p == path.size() || lower(key[k]) != lower(path[p])) return Likeness::none;
    }
    if (p < path.size() && path[p] != '.') return Likeness::none;
    return spaced ? Likeness::unclear : Likeness::in_any_case;
}

class Finder {
public:
    // Appends the value's text, if there is one. False if that is not plain.
    bool pick(element value, string_view path, std::string& text, bool& seen) {
        if (!path.empty()) {
            if (!value.is_object()) return false;
            const Found found = in_object(value, path, 0);
            if (found != Found::value) return found == Found::absent;
        }
        seen = true;
        return write(value, text);
    }

private:
    enum class Found { value, absent, unclear };
    // For JSON in a string, and for JSON in a string of that.
    static constexpr int LEVELS = 2;
    Parser inner_[LEVELS];

    // Goes on from a value that the first `used` characters of the path have led to.
    Found follow(element& value, string_view path, size_t used, int level) {
        if (used >= path.size() || value.is_null()) return Found::value;
        path.remove_prefix(used + 1);
        if (value.is_string()) {
            const string_view text = value.get_string().value_unsafe();
            const size_t first = text.find_first_not_of(" \t\r\n");
            const bool numbered = !path.empty() && (!is_ascii(path[0]) || path[0] <= '9');
            if (first == string_view::npos ||
                !(text[first] == '{' || (text[first] == '[' && numbered)))
                return Found::absent;
            if (level == LEVELS || !inner_[level++].read(text, false, value)) return Found::unclear;
        }
        if (value.is_object()) return in_object(value, path, level);
        return value.is_array() ? in_array(value, path, level) : Found::absent;
    }

    Found in_object(element& value, string_view path, int level) {
        const simdjson::dom::object members = value.get_object().value_unsafe();
        const string_view first = first_key(path);
        bool exact = false;
        for (auto member : members) {  // of a repeated key, the last counts
            if (is_same(member.key, first)) value = member.value, exact = true;
        }
        if (exact && first.size() == path.size()) return Found::value;
        if (exact) {
            const Found found = follow(value, path, first.size(), level);
            if (found != Found::absent) return found;
        }
        size_t used = string_view::npos;
        for (auto member : members) {
            const Likeness like = member.key == first ? Likeness::none : likeness(member.key, path);
            if (like == Likeness::none) continue;
            if (like == Likeness::unclear || exact || used != string_view::npos)
                return Found::unclear;
            value = member.value, used = member.key.size();
        }
        return used == string_view::npos ? Found::absent : follow(value, path, used, level);
    }

    Found in_array(element& value, string_view path, int level) {
        const string_view first = first_key(path);
        size_t index = 0;
        for (char c : first) {
            if (!is_ascii(c) || index > 100'000'000) return Found::unclear;
            if (c < '0' || c > '9') return Found::absent;
            index = index * 10 + (c - '0');
        }
        if (first.empty() || value.get_array().value_unsafe().at(index).get(value))
            return Found::absent;
        return follow(value, path, first.size(), level);
    }

    static bool write(element value, std::string& text) {
        switch (value.type()) {
            case element_type::STRING: text += value.get_string().value_unsafe(); return true;
            case element_type::INT64: return write_digits(text, value.get_int64().value_unsafe());
            case element_type::UINT64: return write_digits(text, value.get_uint64().value_unsafe());
            case element_type::DOUBLE: return write_double(text, value.get_double().value_unsafe());
            case element_type::BOOL:
                text += value.get_bool().value_unsafe() ? "true" : "false";
                return true;
            default: return value.is_null();
        }
    }

    static bool write_double(std::string& text, double number) {
        if (std::fabs(number) >= 9e18) return false;
        if (number == std::floor(number)) return write_digits(text, int64_t(number));
#ifdef __cpp_lib_to_chars
        // The shortest digits, as Python has them until it turns to an exponent.
        if (std::fabs(number) >= 1e-4) return write_digits(text, number, std::chars_format::fixed);
#endif
        return false;
    }

    template <typename... Number>
    static bool write_digits(std::string& text, Number... number) {
        char digits[40];
        text.append(digits, std::to_chars(digits, digits + sizeof digits, number...).ptr - digits);
        return true;
    }
};

}  // namespace streamamp
