//! Brief names for functions and types.

const LONGEST_TYPE: usize = 48;

/// A function's name with no parameters, no type arguments, and only the last of its modules.
pub(super) fn short(function: &str) -> String {
    if ["core::ptr::drop_in_place", "core::mem::drop"].iter().any(|it| function.starts_with(it)) {
        return "drop".into();
    }
    let function = function.split(" [clone").next().unwrap_or(function);
    // Rust writes a method as `<Type as Trait>::name`.
    let unwrapped = function.strip_prefix('<');
    let (mut plain, mut depth) = (String::new(), 0u32);
    for letter in unwrapped.unwrap_or(function).chars() {
        match letter {
            '<' | '(' => depth += 1,
            '>' | ')' => depth = depth.saturating_sub(1),
            _ if depth == 0 => plain.push(letter),
            _ => {}
        }
    }
    if let Some((kind, rest)) = plain.split_once(" as ") {
        plain = format!("{kind}::{}", rest.rsplit("::").next().unwrap_or(rest));
    }
    let path =
        plain.split(' ').rfind(|word| !matches!(*word, "const" | "volatile" | "")).unwrap_or("");
    let is_name =
        |part: &&str| !["", "functions", "scoped"].contains(part) && !part.starts_with('{');
    let parts: Vec<_> = path.split("::").filter(is_name).collect();
    parts[parts.len().saturating_sub(2)..].join("::")
}

/// A type's name without its modules, and without its arguments if they are long.
pub(super) fn short_type(name: &str) -> String {
    let mut plain = String::new();
    for (at, part) in name.split("::").enumerate() {
        if at > 0 {
            plain.truncate(plain.trim_end_matches(is_in_word).len());
        }
        plain += part;
    }
    if plain.len() > LONGEST_TYPE { format!("{}<...>", bare_type(&plain)) } else { plain }
}

pub(super) fn bare_type(name: &str) -> &str {
    name.split('<').next().unwrap_or(name)
}

pub(super) fn is_in_word(letter: char) -> bool {
    letter.is_alphanumeric() || "_#".contains(letter)
}

#[cfg(test)]
mod tests {
    use super::{short, short_type};

    #[test]
    fn types_are_named_briefly() {
        assert_eq!(short_type("ArcInner<tokio::runtime::park::Inner>"), "ArcInner<Inner>");
        assert_eq!(short_type(&format!("Pair<{}>", "a::Long, ".repeat(12))), "Pair<...>");
    }

    #[test]
    fn library_functions_are_named_briefly() {
        for (full, brief) in [
            ("pthread_mutex_lock", "pthread_mutex_lock"),
            ("std::sync::poison::mutex::Mutex<T>::lock", "Mutex::lock"),
            ("<alloc::sync::Arc<T,A> as core::ops::drop::Drop>::drop", "Arc::drop"),
            ("<std::thread::Thread>::unpark", "Thread::unpark"),
            ("std::thread::functions::park", "thread::park"),
            ("io::print(int) [clone .constprop.0]", "io::print"),
            ("void std::lock_guard<std::mutex>::unlock(int) const", "lock_guard::unlock"),
        ] {
            assert_eq!(short(full), brief);
        }
    }
}
