(* Turns the JSON of docs/witnesses.md into the checker's arguments. Not verified. *)

open Extracted
open Yojson.Safe.Util

type t = {
  test : string;
  structure : event_structure;
  witness : execution_witness;
  claims : (location * n) list;
}

let fail format = Printf.ksprintf failwith format

let rec positive (i : int) : positive =
  if i = 1 then XH else if i land 1 = 0 then XO (positive (i / 2)) else XI (positive (i / 2))

let natural (i : int) : n = if i = 0 then N0 else Npos (positive i)

let decimal (text : string) : n =
  let push number = function
    | '0' .. '9' as digit -> N.add (N.mul number (natural 10)) (natural (Char.code digit - 48))
    | _ -> fail "%S is not an unsigned decimal number" text
  in
  if text = "" then fail "a number is empty" else String.fold_left push N0 text

let number : Yojson.Safe.t -> n = function
  | `Int i when i >= 0 -> natural i
  | `String text | `Intlit text -> decimal text
  | json -> fail "%s is not an unsigned decimal number" (Yojson.Safe.to_string json)

(* Numbers the names of addresses and registers, as they are met. *)
let intern : string -> n =
  let numbers = Hashtbl.create 64 in
  fun name ->
    if not (Hashtbl.mem numbers name) then
      Hashtbl.add numbers name (natural (Hashtbl.length numbers));
    Hashtbl.find numbers name

let location (text : string) : location =
  let open String in
  if starts_with ~prefix:"[" text && ends_with ~suffix:"]" text then Location_mem (intern text)
  else
    match split_on_char ':' text with
    | proc :: (_ :: _ as name) -> Location_reg (decimal proc, intern (concat ":" name))
    | _ -> fail "%S is not a location" text

let action (json : Yojson.Safe.t) : action =
  let access dirn =
    Access (dirn, location (to_string (member "location" json)), number (member "value" json))
  in
  match (member "dirn" json, member "barrier" json) with
  | `String "R", `Null -> access R
  | `String "W", `Null -> access W
  | `Null, `String "LFENCE" -> Barrier Lfence
  | `Null, `String "SFENCE" -> Barrier Sfence
  | `Null, `String "MFENCE" -> Barrier Mfence
  | _ -> fail "%s is not an action" (Yojson.Safe.to_string json)

let event (json : Yojson.Safe.t) : event =
  let iiid = member "iiid" json in
  {
    eiid = number (member "eiid" json);
    iiid = { proc = number (member "proc" iiid); poi = number (member "poi" iiid) };
    action_of = action (member "action" json);
  }

let index (events : event array) (json : Yojson.Safe.t) : int =
  let i = to_int json in
  if 0 <= i && i < Array.length events then i else fail "there is no event %d" i

(* The transitive relation that a list of chains stands for. *)
let chains (events : event array) (json : Yojson.Safe.t) : (event * event) list =
  let next = Array.map (fun _ -> []) events in
  let rec link = function
    | a :: (b :: _ as rest) ->
        next.(a) <- b :: next.(a);
        link rest
    | _ -> ()
  in
  List.iter link (convert_each (convert_each (index events)) json);
  let pairs = ref [] in
  let reach_from source first =
    let seen = Array.map (fun _ -> false) events in
    let rec visit i =
      if not seen.(i) then (
        seen.(i) <- true;
        pairs := (first, events.(i)) :: !pairs;
        List.iter visit next.(i))
    in
    List.iter visit next.(source)
  in
  Array.iteri reach_from events;
  !pairs

let state (json : Yojson.Safe.t) : (location * n) list =
  List.map (fun (name, value) -> (location name, number value)) (to_assoc json)

let check_header (json : Yojson.Safe.t) : unit =
  if member "format" json <> `String "tso-witness" || member "version" json <> `Int 1 then
    fail "not a witness of format version 1";
  let check_key = function
    | "format" | "version" | "test" | "event_structure" | "execution_witness" | "final_state" -> ()
    | key -> fail "unknown key %S" key
  in
  List.iter check_key (keys json)

let read (json : Yojson.Safe.t) : t =
  check_header json;
  let in_structure key = member key (member "event_structure" json) in
  let in_witness key = member key (member "execution_witness" json) in
  let events = Array.of_list (convert_each event (in_structure "events")) in
  let named = convert_each (fun i -> events.(index events i)) in
  let pair json =
    match named json with [ ew; er ] -> (ew, er) | _ -> fail "an entry of rfmap is not a pair"
  in
  {
    test = Option.value ~default:"" (to_string_option (member "test" json));
    structure =
      {
        procs = convert_each number (in_structure "procs");
        events = Array.to_list events;
        intra_causality = chains events (in_structure "intra_causality");
        atomicity = convert_each named (in_structure "atomicity");
      };
    witness =
      {
        memory_order = chains events (in_witness "memory_order");
        rfmap = convert_each pair (in_witness "rfmap");
        initial_state = lookup_state (state (in_witness "initial_state"));
      };
    claims = Option.value ~default:[] (to_option state (member "final_state" json));
  }
