(** Lists: counting, extremes, sorting, and the orders that lists give. *)

From Coq Require Export Lia Arith Bool.
From Coq Require Import Permutation Sorted.
From TSO Require Import Relations.

Section Counting.
  Context {A : Type}.

  Definition count (f : A → bool) (xs : list A) := length (filter f xs).

  Lemma count_bound f xs : count f xs ≤ length xs.
  Proof. unfold count. induction xs as [|x xs IH]; simpl; [|destruct (f x); simpl]; lia. Qed.

  Lemma count_le f g xs : (∀ x, In x xs → f x = true → g x = true) → count f xs ≤ count g xs.
  Proof.
    unfold count. induction xs as [|x xs IH]; simpl; intros fg; [lia|].
    specialize (IH (λ y Hy, fg y (or_intror Hy))). specialize (fg x (or_introl eq_refl)).
    destruct (f x), (g x); simpl; lia.
  Qed.

  Lemma count_lt f g xs y :
    (∀ x, In x xs → f x = true → g x = true) → In y xs → f y ≠ true → g y = true →
    count f xs < count g xs.
  Proof.
    intros fg (before & after & ->)%in_split fy%not_true_is_false gy.
    assert (count f before ≤ count g before) by auto using count_le, in_or_app.
    assert (count f after ≤ count g after) by auto 6 using count_le, in_or_app, in_cons.
    unfold count in *. rewrite !filter_app, !app_length. simpl. rewrite fy, gy. simpl. lia.
  Qed.

  Variable f : A → nat.

  Definition least (default : nat) := fold_right (λ x, Nat.min (f x)) default.
  Definition greatest := fold_right (λ x, Nat.max (f x)) 0.

  Lemma least_default default xs : least default xs ≤ default.
  Proof. induction xs; simpl; lia. Qed.

  Lemma least_le default xs x : In x xs → least default xs ≤ f x.
  Proof. induction xs as [|y xs IH]; simpl; [easy | intros [->|?%IH]; lia]. Qed.

  Lemma least_attained default xs :
    least default xs = default ∨ ∃ x, In x xs ∧ least default xs = f x.
  Proof.
    induction xs as [|y xs IH]; simpl; [now left|].
    destruct (Nat.min_dec (f y) (least default xs)) as [->| ->]; [eauto | firstorder].
  Qed.

  Lemma greatest_ge xs x : In x xs → f x ≤ greatest xs.
  Proof. induction xs as [|y xs IH]; simpl; [easy | intros [->|?%IH]; lia]. Qed.

  Lemma greatest_attained xs : greatest xs = 0 ∨ ∃ x, In x xs ∧ greatest xs = f x.
  Proof.
    induction xs as [|y xs IH]; simpl; [now left|].
    destruct (Nat.max_dec (f y) (greatest xs)) as [->| ->]; [eauto | firstorder].
  Qed.
End Counting.

Definition key := (nat * nat * nat)%type.

(** The lexicographic order. *)
Definition key_lt (k k' : key) :=
  let '(a, b, c) := k in let '(a', b', c') := k' in
  a < a' ∨ a = a' ∧ (b < b' ∨ b = b' ∧ c < c').

Section Sorting.
  Context {A : Type} (key_of : A → key).

  Let in_order x y := ¬ key_lt (key_of y) (key_of x).

  Local Lemma in_order_total x y : in_order x y ∨ in_order y x.
  Proof. unfold in_order, key_lt. destruct (key_of x) as [[]], (key_of y) as [[]]. lia. Qed.

  Local Lemma in_order_transitive x y z : in_order x y → in_order y z → in_order x z.
  Proof.
    unfold in_order, key_lt.
    destruct (key_of x) as [[]], (key_of y) as [[]], (key_of z) as [[]]. lia.
  Qed.

  Local Lemma insertion x xs :
    StronglySorted in_order xs → ∃ ys, Permutation (x :: xs) ys ∧ StronglySorted in_order ys.
  Proof.
    induction 1 as [|y xs sorted (ys & same & sorted') first].
    - exists [x]. repeat constructor.
    - destruct (in_order_total x y).
      + exists (x :: y :: xs). split; [reflexivity|]. repeat constructor; try assumption.
        eapply Forall_impl; [|exact first]. eauto using in_order_transitive.
      + exists (y :: ys). split; [now rewrite perm_swap, same|].
        constructor; [assumption|]. rewrite <- same. now constructor.
  Qed.

  Local Lemma sorted_positions xs : StronglySorted in_order xs →
    ∀ i j x y, nth_error xs i = Some x → nth_error xs j = Some y → i ≤ j → in_order x y.
  Proof.
    induction 1 as [|z xs _ IH first]; intros [|i] [|j] x y Hx Hy le; try easy; simpl in *.
    - replace y with x by congruence. now destruct (in_order_total x x).
    - injection Hx as <-. rewrite Forall_forall in first. eauto using nth_error_In.
    - apply (IH i j); auto with arith.
  Qed.

  (** [time t x] says that [x] has position [t], in an arrangement of [S] by increasing key. *)
  Record arranges (time : nat → A → Prop) (S : set A) : Prop := {
    arranged_all : ∀ x, S x ↔ ∃ t, time t x;
    arranged_once : ∀ x t1 t2, time t1 x → time t2 x → t1 = t2;
    arranged_by_key : ∀ x y t1 t2, time t1 x → time t2 y → key_lt (key_of x) (key_of y) → t1 < t2
  }.

  Lemma sorting xs : NoDup xs → ∃ ys, arranges (λ t x, nth_error ys t = Some x) (λ x, In x xs).
  Proof.
    intros distinct.
    assert (∃ ys, Permutation xs ys ∧ StronglySorted in_order ys) as (ys & same & sorted).
    { clear distinct. induction xs as [|x xs (ys & same & sorted)].
      - exists []. repeat constructor.
      - destruct (insertion x ys sorted) as (zs & ? & ?). exists zs. now rewrite same. }
    exists ys. split.
    - intros x. rewrite same. split; [apply In_nth_error | intros [t ?]; eauto using nth_error_In].
    - intros x t1 t2 H1 H2. rewrite same, NoDup_nth_error in distinct.
      apply distinct; [apply nth_error_Some|]; congruence.
    - intros x y t1 t2 Hx Hy lt. apply Nat.nle_gt. intros le.
      exact (sorted_positions ys sorted t2 t1 y x Hy Hx le lt).
  Qed.
End Sorting.

Section Timed.
  Context {A : Type}.

  Definition earlier (time : nat → A → Prop) : reln A :=
    λ x y, ∃ t1 t2, time t1 x ∧ time t2 y ∧ t1 < t2.

  (** Distinct times for the elements of [S] order them linearly. *)
  Lemma earlier_linear time (S : set A) (r : reln A) :
    (∀ x y, r x y ↔ earlier time x y) → (∀ x, S x ↔ ∃ t, time t x) →
    (∀ x t1 t2, time t1 x → time t2 x → t1 = t2) → (∀ t x y, time t x → time t y → x = y) →
    partial_order r S ∧ total r S.
  Proof.
    intros Hr HS once alone. split; [split|].
    - intros x y (t1 & t2 & ? & ? & _)%Hr. rewrite !HS. eauto.
    - intros x (t1 & t2 & H1 & H2 & ?)%Hr. specialize (once _ _ _ H1 H2). lia.
    - intros x y z (t1 & t2 & ? & H1 & ?)%Hr (t2' & t3 & H2 & ? & ?)%Hr.
      specialize (once _ _ _ H1 H2). apply Hr. exists t1, t3. repeat split; trivial. lia.
    - intros x [t1 Hx]%HS y [t2 Hy]%HS. rewrite !Hr. unfold earlier.
      destruct (lt_eq_lt_dec t1 t2) as [[| ->]|]; eauto 8.
  Qed.

  Lemma in_flat_map_position {B} (f : B → list A) bs x :
    In x (flat_map f bs) ↔ ∃ t b, nth_error bs t = Some b ∧ In x (f b).
  Proof.
    rewrite in_flat_map. split.
    - intros (b & [t ?]%In_nth_error & ?). eauto.
    - intros (t & b & ?%nth_error_In & ?). eauto.
  Qed.

  Lemma list_order_flat_map {B} (f : B → list A) bs x y :
    (∀ b, length (f b) ≤ 1) →
    In (x, y) (list_order (flat_map f bs)) ↔
    earlier (λ t z, ∃ b, nth_error bs t = Some b ∧ In z (f b)) x y.
  Proof.
    intros short. induction bs as [|b bs IH].
    { split; [easy | now intros ([] & _ & (? & ? & _) & _)]. }
    transitivity (In x (f b) ∧ In y (flat_map f bs) ∨ In (x, y) (list_order (flat_map f bs))).
    - specialize (short b). simpl. destruct (f b) as [|z []]; simpl in *; [tauto | | lia].
      rewrite in_app_iff, in_map_iff. split; (intros [here|]; [left | now right]).
      + destruct here as (? & [= -> ->] & ?). auto.
      + destruct here as [[->|[]] ?]. eauto.
    - rewrite IH, in_flat_map_position. split.
      + intros [(? & t & ?)|(t1 & t2 & ? & ? & ?)];
          [exists 0, (S t) | exists (S t1), (S t2)]; simpl; eauto with arith.
      + intros ([|t1] & [|t2] & Hx & Hy & ?); try lia; simpl in *.
        * left. destruct Hx as (? & [= <-] & ?). eauto.
        * right. exists t1, t2. auto with arith.
  Qed.

  (** Any keys can be refined to a linear order. *)
  Lemma linear_by_key (key_of : A → key) xs (S : set A) :
    NoDup xs → (∀ x, In x xs ↔ S x) →
    ∃ pairs, let r x y := In (x, y) pairs in
      partial_order r S ∧ total r S ∧ ∀ x y, S x → S y → key_lt (key_of x) (key_of y) → r x y.
  Proof.
    intros [ys [all once by_key]]%(sorting key_of) listed.
    exists (list_order (flat_map (λ x, [x]) ys)). intros r.
    assert (∀ x y, r x y ↔ earlier (λ t z, nth_error ys t = Some z) x y) as Hr.
    { intros x y. unfold r. rewrite list_order_flat_map by trivial. unfold earlier. simpl. split.
      - intros (t1 & t2 & (? & ? & [->|[]]) & (? & ? & [->|[]]) & ?). eauto.
      - intros (t1 & t2 & ? & ? & ?). exists t1, t2. repeat split; eauto. }
    apply and_assoc. split.
    - apply (earlier_linear _ _ _ Hr); [intro; now rewrite <- listed | exact once | congruence].
    - intros x y [t1 ?]%listed%all [t2 ?]%listed%all ?. apply Hr. exists t1, t2. eauto.
  Qed.
End Timed.

Lemma sorted_suffix {A} (r : reln A) xs x ys y :
  StronglySorted r (xs ++ [x] ++ ys) → In y ys → r x y.
Proof.
  induction xs; simpl; intros [sorted first]%StronglySorted_inv; [|now apply IHxs].
  rewrite Forall_forall in first. apply first.
Qed.

Lemma sorted_snoc {A} (r : reln A) xs y :
  StronglySorted r (xs ++ [y]) → StronglySorted r xs ∧ ∀ x, In x xs → r x y.
Proof.
  induction xs as [|z xs IH]; simpl; [split; [constructor | easy]|].
  intros [[sorted last]%IH [first z_y%Forall_inv]%Forall_app]%StronglySorted_inv.
  split; [now constructor | intros x [<-|]; auto].
Qed.
