(** Booleans that decide propositions, one rule for each connective. *)

From Coq Require Import Bool FMapPositive.
From TSO Require Import Finite.

Definition decides (b : bool) (P : Prop) := b = true ↔ P.
Definition enumerates {A} (xs : list A) (S : set A) := ∀ x, In x xs ↔ S x.

Lemma decides_iff {b P} Q : decides b Q → (Q ↔ P) → decides b P.
Proof. unfold decides; tauto. Qed.

Section Connectives.
  Variables (a b : bool) (P Q : Prop).
  Hypotheses (HP : decides a P) (HQ : decides b Q).

  Local Ltac truth_table := unfold decides in *; destruct a, b; simpl; intuition congruence.

  Lemma decides_and : decides (a && b) (P ∧ Q). Proof. truth_table. Qed.
  Lemma decides_or : decides (a || b) (P ∨ Q). Proof. truth_table. Qed.
  Lemma decides_implies : decides (a ==> b) (P → Q). Proof. truth_table. Qed.
  Lemma decides_equivalent : decides (Bool.eqb a b) (P ↔ Q). Proof. truth_table. Qed.
  Lemma decides_if (c : bool) : decides (if c then a else b) (if c then P else Q).
  Proof. now destruct c. Qed.
End Connectives.

Lemma decides_not b P : decides b P → decides (negb b) (¬ P).
Proof. unfold decides. destruct b; simpl; intuition congruence. Qed.

Lemma decides_true b : decides b (b = true).
Proof. now unfold decides. Qed.

Lemma decides_eq {A} `{Eq A} (x y : A) : decides (x == y) (x = y).
Proof. unfold decides, eqb. destruct (eq_dec x y); intuition congruence. Qed.

Lemma decides_lt x y : decides (x <? y)%N (x < y)%N.
Proof. apply N.ltb_lt. Qed.

Lemma decides_every {A} xs (S P : set A) f :
  enumerates xs S → (∀ x, decides (f x) (P x)) → decides (forallb f xs) (∀ x, S x → P x).
Proof. unfold decides, enumerates. rewrite forallb_forall. firstorder. Qed.

Lemma decides_some {A} xs (S P : set A) f :
  enumerates xs S → (∀ x, decides (f x) (P x)) → decides (existsb f xs) (∃ x, S x ∧ P x).
Proof. unfold decides, enumerates. rewrite existsb_exists. firstorder. Qed.

Lemma decides_every_pair {A B} pairs (P : A → B → Prop) f :
  (∀ x y, decides (f (x, y)) (P x y)) →
  decides (forallb f pairs) (∀ x y, In (x, y) pairs → P x y).
Proof.
  unfold decides. rewrite forallb_forall. intros Hf.
  split; [intros H x y | intros H [x y]]; intros; apply Hf; auto.
Qed.

Lemma decides_member {A} `{Eq A} (x : A) xs : decides (member x xs) (In x xs).
Proof.
  unfold decides, member. rewrite existsb_exists. split.
  - intros (y & Hy & ->%decides_eq). exact Hy.
  - exists x. split; [assumption | now apply decides_eq].
Qed.

Lemma decides_distinct {A} `{Eq A} (xs : list A) : decides (distinct xs) (NoDup xs).
Proof.
  induction xs as [|x xs IH].
  - split; constructor.
  - eapply decides_iff; [|symmetry; apply NoDup_cons_iff].
    apply decides_and; auto using decides_not, decides_member.
Qed.

Lemma enumerates_list {A} (xs : list A) : enumerates xs (λ x, In x xs).
Proof. now intro. Qed.

Lemma enumerates_filter {A} xs (S P : set A) f :
  enumerates xs S → (∀ x, decides (f x) (P x)) → enumerates (filter f xs) (λ x, S x ∧ P x).
Proof. intros HS HP x. rewrite filter_In. firstorder. Qed.

Lemma enumerates_app {A} xs ys (S T : set A) :
  enumerates xs S → enumerates ys T → enumerates (xs ++ ys) (union S T).
Proof. intros HS HT x. rewrite in_app_iff. firstorder. Qed.

Section Table.
  Context {A : Type} `{Eq A} (hash : A → positive).

  Lemma in_insert t x y : In x (bucket hash (insert hash t y) x) ↔ y = x ∨ In x (bucket hash t x).
  Proof.
    unfold insert, bucket at 1. destruct (Pos.eq_dec (hash x) (hash y)) as [same|other].
    - rewrite same, PositiveMap.gss. unfold bucket. now rewrite same.
    - rewrite PositiveMap.gso by assumption. unfold bucket. intuition congruence.
  Qed.

  Lemma decides_holds xs x : decides (holds hash (tabulate hash xs) x) (In x xs).
  Proof.
    eapply decides_iff; [apply decides_member|]. unfold tabulate.
    induction xs as [|y xs IH] using rev_ind.
    - unfold bucket; simpl. now rewrite PositiveMap.gempty.
    - rewrite fold_left_app, in_app_iff. simpl. rewrite in_insert. tauto.
  Qed.
End Table.
