// Picks fields out of many JSON documents. All of each is checked, and no objects are built.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <future>
#include <thread>
#include <vector>

#include "json_paths.h"
#include "json_shapes.h"
#include "simdjson.cpp"

namespace streamamp {

struct Span {
    size_t start, end;
};

// The buffers of an Arrow array of strings, in which an empty one is null.
struct Column {
    std::vector<int32_t> offsets{0};
    std::string text;
    std::vector<uint8_t> valid;
    bool seen = false;
};

struct Picked {
    // One row for each document, of nulls for those that are left.
    std::vector<Column> columns;
    // The index, the start and the end of each document that is left to the general way.
    std::vector<int64_t> left;
    size_t rows = 0;
};

// Documents that are end to end, or else lines, cut into pieces for threads to share.
struct Documents {
    string_view data;
    const long long* ends;
    size_t count;

    void find(size_t piece, size_t pieces, std::vector<Span>& spans) const {
        spans.clear();
        if (!ends) return find_lines(line_from(piece, pieces), line_from(piece + 1, pieces), spans);
        for (size_t n = count * piece / pieces; n < count * (piece + 1) / pieces; n++)
            spans.push_back({n ? size_t(ends[n - 1]) : 0, size_t(ends[n])});
    }

    size_t line_from(size_t piece, size_t pieces) const {
        const size_t end = piece ? data.find('\n', data.size() * piece / pieces) : 0;
        return end == string_view::npos ? data.size() : end + (piece > 0);
    }

    // Lines end in LF, CRLF or CR.
    void find_lines(size_t start, size_t stop, std::vector<Span>& lines) const {
        const string_view text = data.substr(0, stop);
        const bool returns = text.find('\r', start) != string_view::npos;
        while (start < stop) {
            size_t end = start;
            if (returns) {
                while (end < stop && text[end] != '\n' && text[end] != '\r') end++;
            } else {
                end = std::min(text.find('\n', start), stop);
            }
            lines.push_back({start, end});
            start = end + (returns && text.substr(end, 2) == "\r\n" ? 2 : 1);
        }
    }
};

class Picker {
public:
    Picker(const std::vector<std::string>& paths, const Documents& documents)
        : paths_(paths), documents_(documents), data_(documents.data) {}

    Picked read(size_t piece, size_t pieces) {
        documents_.find(piece, pieces, spans_);
        const size_t last = spans_.size();
        picked_ = {std::vector<Column>(paths_.size()), {}, last};
        for (Column& column : picked_.columns) column.offsets.reserve(last + 1);
        // Shapes are given up, for the rest of the block, once too many documents fit none.
        for (next_ = 0; next_ < last && unshaped_ <= MOST_SHAPES + shaped_ / 8;) read_by_shape();
        while (next_ < last) {
            read_together(last);
            // Starting again costs a whole window, so after an odd document the next go singly too.
            for (size_t until = std::min(next_ + 256, last); next_ < until;) read_singly();
        }
        return std::move(picked_);
    }

private:
    static constexpr size_t WINDOW = 1 << 15, MOST_SHAPES = 8;
    const std::vector<std::string>& paths_;
    const Documents& documents_;
    string_view data_;
    std::vector<Span> spans_;
    std::vector<Shape> shapes_;
    size_t next_ = 0, shaped_ = 0, unshaped_ = 0;
    Picked picked_;
    Parser parser_;
    Finder finder_;

    // simdjson reads a little past the end of what it is given.
    size_t padded_end() const {
        return data_.size() - std::min(data_.size(), simdjson::SIMDJSON_PADDING);
    }

    // This is a third quicker. It goes on while each object that it finds is exactly a document.
    void read_together(size_t last) {
        const size_t start = spans_[next_].start,
                     end = std::min(spans_[last - 1].end, padded_end());
        simdjson::dom::document_stream stream;
#ifdef SIMDJSON_THREADS_ENABLED
        parser_.threaded = false;
#endif
        if (end <= start || !parser_.ready()) return;
        if (parser_.parse_many(data_.data() + start, end - start, WINDOW).get(stream)) return;
        for (auto at = stream.begin(); at != stream.end() && next_ < last; ++at) {
            element root;
            if ((*at).get(root) || !root.is_object()) return;
            const string_view found = at.source(), wanted = text_of(spans_[next_]);
            if (found.data() != wanted.data() || found.size() != wanted.size()) return;
            add(&root);
        }
    }

    void read_by_shape() {
        const string_view text = text_of(spans_[next_]);
        const bool suits = text.size() <= WINDOW && spans_[next_].end < padded_end();
        for (Shape& shape : shapes_) {
            if (!suits || !shape.matches(text)) continue;
            for (size_t n = 0; n < paths_.size(); n++) {
                Column& column = picked_.columns[n];
                column.text += shape.item(n);
                column.offsets.push_back(int32_t(column.text.size()));
                column.seen = true;
            }
            next_++, shaped_++;
            return;
        }
        unshaped_++;
        const std::optional<element> root = read_singly();
        if (!suits || !root || shapes_.size() == MOST_SHAPES) return;
        // One with a value that is not plain may well have the shape of an earlier one.
        std::optional<Shape> shape = Shape::of(text, *root, paths_);
        if (shape && shape->matches(text)) shapes_.push_back(std::move(*shape));
    }

    std::optional<element> read_singly() {
        const Span span = spans_[next_];
        element root;
        const bool valid = parser_.read(text_of(span), span.end < padded_end(), root);
        add(valid ? &root : nullptr);
        return valid ? std::optional(root) : std::nullopt;
    }

    string_view text_of(Span span) const { return data_.substr(span.start, span.end - span.start); }

    void add(const element* root) {
        auto& columns = picked_.columns;
        bool plain = root;
        for (size_t n = 0; plain && n < columns.size(); n++)
            plain = finder_.pick(*root, paths_[n], columns[n].text, columns[n].seen);
        for (Column& column : columns) {
            if (!plain) column.text.resize(column.offsets.back());
            column.offsets.push_back(int32_t(column.text.size()));
        }
        if (!plain) {
            for (size_t number : {next_, spans_[next_].start, spans_[next_].end})
                picked_.left.push_back(int64_t(number));
        }
        next_++;
    }
};

inline void extend(Picked& picked, const Picked& more) {
    for (size_t n = 0; n < more.left.size(); n++)
        picked.left.push_back(more.left[n] + (n % 3 ? 0 : int64_t(picked.rows)));
    for (size_t n = 0; n < picked.columns.size(); n++) {
        Column& column = picked.columns[n];
        const Column& other = more.columns[n];
        const int32_t before = int32_t(column.text.size());
        column.offsets.resize(picked.rows + more.rows + 1);
        std::transform(other.offsets.begin(), other.offsets.end(), &column.offsets[picked.rows],
                       [before](int32_t offset) { return before + offset; });
        column.text += other.text;
        column.seen |= other.seen;
    }
    picked.rows += more.rows;
}

inline Picked pick(const std::vector<std::string>& paths, const Documents& documents) {
    // A second thread pays for a large block. Huge documents get none, as each takes much memory.
    static const bool cores = std::thread::hardware_concurrency() > 1;
    const size_t size = documents.data.size();
    const bool shared = cores && size >= 1 << 18 && size <= 1 << 22;
    // Each takes the next piece, as one of them may have to share its core with the counting.
    std::vector<Picked> pieces(shared ? size / 30'000 : 1);
    std::atomic<size_t> claimed{0};
    const auto read = [&] {
        Picker picker(paths, documents);
        for (size_t n; (n = claimed++) < pieces.size();) pieces[n] = picker.read(n, pieces.size());
    };
    const auto policy = shared ? std::launch::async | std::launch::deferred : std::launch::deferred;
    auto second = std::async(policy, read);
    read();
    second.get();
    Picked picked = std::move(pieces[0]);
    for (size_t n = 1; n < pieces.size(); n++) extend(picked, pieces[n]);
    for (Column& column : picked.columns) {
        column.valid.assign((picked.rows + 7) / 8, 255);
        for (size_t row = 0; row < picked.rows; row++) {
            if (column.offsets[row + 1] == column.offsets[row]) column.valid[row / 8] ^= 1 << row % 8;
        }
    }
    return picked;
}

}  // namespace streamamp
