(** Computing with events: equality, quantifiers over lists, and relations that are quick to ask. *)

From Coq Require Import FMapPositive.
From TSO Require Export Events.

(** Lazy, in Coq and once extracted. *)
Notation "a ==> b" := (if a then b else true) (at level 55, right associativity).
Notation "'every' x 'in' xs , b" := (forallb (λ x, b) xs) (at level 200, x pattern).
Notation "'some' x 'in' xs , b" := (existsb (λ x, b) xs) (at level 200, x pattern).

Class Eq (A : Type) := eq_dec : ∀ x y : A, {x = y} + {x ≠ y}.

Definition eqb {A} `{Eq A} (x y : A) := if eq_dec x y then true else false.
Infix "==" := eqb (at level 35).

Local Ltac derive_eq := intros x y; decide equality; apply eq_dec.

#[export] Instance bool_eq : Eq bool := Bool.bool_dec.
#[export] Instance N_eq : Eq N := N.eq_dec.
#[export] Instance option_eq {A} `{Eq A} : Eq (option A). Proof. derive_eq. Defined.
#[export] Instance pair_eq {A B} `{Eq A} `{Eq B} : Eq (A * B). Proof. derive_eq. Defined.
#[export] Instance location_eq : Eq location. Proof. derive_eq. Defined.
#[export] Instance instruction_eq : Eq instruction. Proof. derive_eq. Defined.
#[export] Instance dirn_eq : Eq dirn. Proof. derive_eq. Defined.
#[export] Instance barrier_eq : Eq barrier. Proof. derive_eq. Defined.
#[export] Instance action_eq : Eq action. Proof. derive_eq. Defined.
#[export] Instance event_eq : Eq event. Proof. derive_eq. Defined.

Definition member {A} `{Eq A} (x : A) (xs : list A) := some y in xs, x == y.

Fixpoint distinct {A} `{Eq A} (xs : list A) :=
  match xs with
  | [] => true
  | x :: rest => (negb (member x rest) && distinct rest)%bool
  end.

(** A hash table. Entries are compared in full, so [hash] matters only for speed. *)
Section Table.
  Context {A : Type} `{Eq A} (hash : A → positive).

  Definition table := PositiveMap.t (list A).

  Definition bucket (t : table) (x : A) :=
    match PositiveMap.find (hash x) t with Some xs => xs | None => [] end.

  Definition insert (t : table) (x : A) := PositiveMap.add (hash x) (x :: bucket t x) t.

  Definition tabulate (xs : list A) : table := fold_left insert xs (PositiveMap.empty _).

  Definition holds (t : table) (x : A) := member x (bucket t x).
End Table.

Fixpoint append_bits (p rest : positive) : positive :=
  match p with
  | xH => xI rest
  | xO p => xO (append_bits p rest)
  | xI p => xI (append_bits p rest)
  end.

Definition hash_number (n : N) (rest : positive) :=
  match n with N0 => xO rest | Npos p => append_bits p rest end.

Definition hash_event (e : event) (rest : positive) :=
  hash_number (proc_of e) (hash_number (poi (iiid e)) (hash_number (eiid e) rest)).

Definition hash_pair (edge : event * event) := hash_event (fst edge) (hash_event (snd edge) xH).

Definition event_set (es : list event) : event → bool :=
  let hash e := hash_event e xH in holds hash (tabulate hash es).

Definition event_relation (pairs : list (event * event)) : event * event → bool :=
  holds hash_pair (tabulate hash_pair pairs).
