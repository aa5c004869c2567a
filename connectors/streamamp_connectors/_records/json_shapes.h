// Most records differ from an earlier one only in their values. Once simdjson has accepted that one,
// it is enough to match the text between the values, and to check that each value is a plain one.
#pragma once

#include <cstring>
#include <optional>
#include <vector>

#include "json_paths.h"

namespace streamamp {

inline uint64_t word_at(const char* at) {
    uint64_t word;
    std::memcpy(&word, at, 8);
    return word;
}

inline bool is_digit(char c) { return c >= '0' && c <= '9'; }

// Passes over bytes that stand for themselves in a string, eight at a time where it can.
inline const char* past_letters(const char* at, const char* end) {
    constexpr uint64_t EACH = 0x0101010101010101;
    for (; at < end; at += 8) {
        const uint64_t word = word_at(at);
        const uint64_t odd = (word - EACH * ' ') | ((word ^ EACH * '"') - EACH) |
                             ((word ^ EACH * '\\') - EACH) | word;
        if (!(odd & EACH * 128)) continue;
#if defined(__GNUC__) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
        return at + __builtin_ctzll(odd & EACH * 128) / 8;
#else
        while (is_ascii(*at) && *at >= ' ' && *at != '"' && *at != '\\') at++;
        return at;
#endif
    }
    return at;
}

// These read a value, and give its end, or null if it is not plain. A `wanted` one must be its own
// item's text. They may look up to eight bytes past `end`.
inline const char* past_string(const char* start, const char* end, bool wanted) {
    bool ascii = true;
    for (const char* at = start + 1; (at = past_letters(at, end)) < end; at++) {
        if (*at == '"') return ascii || simdjson::validate_utf8(start, at - start) ? at + 1 : nullptr;
        if (!is_ascii(*at)) {
            for (ascii = false; at + 1 < end && !is_ascii(at[1]);) at++;
        } else if (*at != '\\' || wanted || !std::memchr("\"\\/bfnrt", *++at, 8)) {
            break;
        }
    }
    return nullptr;
}

inline const char* past_word(const char* start, const char* end, bool wanted) {
    const char *digits = start + (*start == '-'), *at = digits;
    while (at < end && is_digit(*at)) at++;
    if (at == digits) {
        for (string_view word : {"null", "true", "false"})
            if (!std::memcmp(start, word.data(), word.size())) return start + word.size();
        return nullptr;
    }
    if (at - digits > 18 || (*digits == '0' && (at > digits + 1 || (wanted && digits > start))))
        return nullptr;
    if (!wanted && at + 1 < end && *at == '.' && is_digit(at[1]))
        for (at++; at < end && is_digit(*at);) at++;
    return at;
}

class Shape {
public:
    // Of a valid document. There is none unless exact keys lead each path to a single value.
    static std::optional<Shape> of(string_view text, element root,
                                   const std::vector<std::string>& paths) {
        // This also leaves out a byte-order mark, which simdjson passes over.
        if (text[text.find_first_not_of(" \t\r\n")] != '{') return {};
        Shape shape(text);
        for (const std::string& path : paths) {
            const std::optional<size_t> place = place_of(root, path);
            if (!place) return {};
            shape.places_.push_back(*place);
            shape.steps_[*place].wanted = true;
        }
        return shape;
    }

    // At least eight bytes after the text must be readable.
    bool matches(string_view text) {
        const char *at = text.data(), *end = at + text.size();
        for (Step& step : steps_) {
            if (end - at < step.size) return false;
            const Word* word = &words_[step.first];
            for (ptrdiff_t done = 0; done < step.size; done += 8, word++)
                if ((word_at(at + done) & word->mask) != word->bytes) return false;
            at += step.size;
            if (at == end || &step == &steps_.back()) return at == end && &step == &steps_.back();
            step.start = at;
            at = *at == '"' ? past_string(at, end, step.wanted) : past_word(at, end, step.wanted);
            if (!(step.end = at)) return false;
        }
        return false;
    }

    // A path's text in the document that has just matched.
    string_view item(size_t path) const {
        const Step& step = steps_[places_[path]];
        const size_t quoted = *step.start == '"', size = step.end - step.start;
        return {step.start + quoted, *step.start == 'n' ? 0 : size - 2 * quoted};
    }

private:
    struct Word {
        uint64_t bytes = 0, mask = 0;
    };
    // Fixed text and then, but for the last, a value.
    struct Step {
        size_t first;
        ptrdiff_t size;
        bool wanted = false;
        const char *start = nullptr, *end = nullptr;
    };
    std::vector<Word> words_;
    std::vector<Step> steps_;
    std::vector<size_t> places_;

    explicit Shape(string_view text) {
        size_t fixed = 0;
        for (size_t at = 0; (at = text.find_first_not_of("{}[],: \t\r\n", at)) != text.npos;) {
            const size_t start = at;
            if (text[at] == '"') {
                for (at++; text[at] != '"';) at += 1 + (text[at] == '\\');
                if (text[text.find_first_not_of(" \t\r\n", ++at)] == ':') continue;
            } else {
                at = text.find_first_of("}], \t\r\n", at);
            }
            add_step(text.substr(fixed, start - fixed));
            fixed = at;
        }
        add_step(text.substr(fixed));
    }

    void add_step(string_view fixed) {
        steps_.push_back({words_.size(), ptrdiff_t(fixed.size())});
        for (size_t at = 0; at < fixed.size(); at += 8) {
            Word& word = words_.emplace_back();
            const size_t size = std::min<size_t>(fixed.size() - at, 8);
            std::memcpy(&word.bytes, &fixed[at], size);
            std::memset(&word.mask, 255, size);
        }
    }

    static size_t values_in(element value) {
        size_t count = !value.is_object() && !value.is_array();
        if (simdjson::dom::object members; !value.get(members))
            for (auto member : members) count += values_in(member.value);
        if (simdjson::dom::array elements; !value.get(elements))
            for (element each : elements) count += values_in(each);
        return count;
    }

    // How many values come before the path's.
    static std::optional<size_t> place_of(element value, string_view path) {
        if (path.empty() || !value.is_object()) return {};
        const string_view first = first_key(path);
        std::optional<size_t> place;
        size_t before = 0;
        const simdjson::dom::object members = value.get_object().value_unsafe();
        for (auto member : members) {  // of a repeated key, the last counts
            if (member.key == first) place = before, value = member.value;
            before += values_in(member.value);
        }
        if (!place) return {};
        if (first.size() == path.size())
            return value.is_object() || value.is_array() ? std::nullopt : place;
        const std::optional<size_t> inner = place_of(value, path.substr(first.size() + 1));
        return inner ? std::optional(*place + *inner) : std::nullopt;
    }
};

}  // namespace streamamp
